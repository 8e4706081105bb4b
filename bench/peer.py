"""One cache in libCacheSim: peer.py POLICY BYTES TRACE. Prints its miss ratio."""

import sys

import libcachesim


def main(policy: str, size: str, trace: str) -> None:
    reader = libcachesim.TraceReader(trace, libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    print(getattr(libcachesim, policy)(cache_size=int(size)).process_trace(reader)[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
