//! The proxy's binary between test clients and a store that can be told to fail. Everything is on
//! loopback. The tests with real clients and a real store are in `tests/clients`.

mod access;
mod access_log;
mod advice;
mod faults;
mod limits;
mod reads;
mod restarts;
mod shares;
mod shipped_elsewhere;
mod starting;
mod support;
mod writes;
