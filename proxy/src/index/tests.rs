use std::time::Duration;

use cachefit_model::osc::{Control, Osc};
use cachefit_model::slice::{Access, Kind};
use cachefit_model::units::MIB;

use super::*;
use crate::block::tests::block;
use crate::budget::Budget;

fn version(key: &str, etag: &str, blocks: u64) -> Arc<Version> {
    let name = Name::new("lake", key, None).into();
    Version { name, etag: etag.into(), size: blocks * 1000, block_bytes: 1000 }.into()
}

fn index_of(dram_bytes: u64, osc_bytes: Option<u64>, ttl: Option<Duration>, now_ms: u64) -> Index {
    let ttl = ttl.map_or(Control::KeepAll, |ttl| Control::ttl(ttl.as_secs()));
    let ceiling = Ceiling { dram_bytes, osc_bytes: osc_bytes.unwrap_or(u64::MAX), ttl };
    Index::new(ceiling, MIB, None, now_ms)
}

fn room() -> Share {
    Budget::new(256 * MIB, 1).unwrap().packs.try_take(1).unwrap()
}

fn admit(index: &mut Index, version: &Arc<Version>, blocks: impl IntoIterator<Item = u64>) {
    for at in blocks {
        let arrival =
            Arrival { index: at, block: block(&[0; 1000]), reads: 1, for_osc: Some((at, room())) };
        index.admit(version, arrival);
    }
}

/// As if each pack's table took 100 bytes.
fn write_all(index: &mut Index) -> Vec<(PackId, Vec<Packed>)> {
    index.ledger.seal();
    let write = || index.take_sealed().inspect(|pack| index.ledger.written(pack.0, 100));
    std::iter::from_fn(write).map(|(id, table, _)| (id, table)).collect()
}

fn cached(index: &Index, version: &Arc<Version>) -> Vec<u64> {
    index.blocks_of(version).into_iter().flat_map(|blocks| blocks.keys().copied()).collect()
}

#[test]
fn a_pack_takes_forty_blocks_and_leaves_out_what_died_before_it_was_written() {
    let mut index = index_of(0, None, None, 0);
    admit(&mut index, &version("a", "1", 50), 0..5);
    admit(&mut index, &version("a", "2", 50), 0..50);
    let sizes: Vec<_> = write_all(&mut index).iter().map(|(_, table)| table.len()).collect();
    assert_eq!(sizes, [35, 15]);
    assert_eq!(
        index.levels(),
        Levels {
            osc_limit_bytes: u64::MAX,
            live_bytes: 50_000,
            blocks: 50,
            packs: 2,
            ..Levels::default()
        }
    );
}

#[test]
fn an_extent_ends_where_the_pack_goes_on_with_another_block() {
    let (mut index, a) = (index_of(0, None, None, 0), version("a", "1", 9));
    admit(&mut index, &a, [0, 1, 2, 4]);
    assert!(matches!(index.locate(&a, 1..9), Location::Memory(_, Tier::Osc)));
    write_all(&mut index);
    let Location::Packed(extent) = index.locate(&a, 1..9) else { panic!() };
    assert_eq!((extent.offset, extent.members.len()), (1100, 2));
    assert!(matches!(index.locate(&version("a", "2", 9), 1..9), Location::Missing));
    assert_eq!(index.first_cached(&a, 3..9), Some(4));
}

#[test]
fn a_pack_is_due_once_more_than_half_of_it_has_gone() {
    let (mut index, a) = (index_of(0, Some(2000), None, 0), version("a", "1", 4));
    admit(&mut index, &a, 0..4);
    let first = write_all(&mut index)[0].0;
    index.read(&a, 0);
    assert!(index.is_overfull());
    index.evict();
    assert_eq!((cached(&index, &a), index.ledger.due()), (vec![0, 3], vec![]));
    admit(&mut index, &version("b", "1", 1), [0]);
    index.evict();
    assert_eq!((cached(&index, &a), index.ledger.due()), (vec![0], vec![first]));
    index.repack(first, 0, block(&[0; 1000]), room());
    index.ledger.forget(first);
    assert_eq!((index.levels().live_bytes, index.levels().garbage_bytes), (2000, 0));
}

#[test]
fn a_lost_pack_leaves_what_is_in_dram() {
    let (mut index, a) = (index_of(2500, None, None, 0), version("a", "1", 4));
    admit(&mut index, &a, 0..4);
    let pack = write_all(&mut index)[0].0;
    index.lose_pack(pack);
    assert_eq!(cached(&index, &a), [2, 3]);
    let Levels { dram_bytes, live_bytes, blocks, packs, .. } = index.levels();
    assert_eq!([dram_bytes, live_bytes, blocks, packs], [2256, 0, 2, 0]);
}

#[test]
fn a_restart_keeps_the_order_of_use_and_what_was_dropped_stays_so() {
    let ttl = Some(Duration::from_secs(10));
    let (mut index, a, b) = (index_of(0, None, ttl, 0), version("a", "1", 3), version("b", "1", 1));
    admit(&mut index, &a, 0..3);
    admit(&mut index, &b, [0]);
    let (pack, table) = write_all(&mut index).remove(0);
    index.set_time(5000);
    index.read(&a, 1);
    index.keep_only(&b.name, None);
    let uses = index.uses(PackId(0), 9).remove(0).1;

    let mut again = index_of(0, None, ttl, 12_000);
    let last_uses = again.adopt(pack, 100, table, Some(&uses));
    again.backdate(last_uses);
    assert_eq!(again.levels(), index.levels());
    again.evict();
    assert_eq!(cached(&again, &a), [1]);
}

#[test]
fn it_keeps_what_the_simulated_cache_keeps() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (size, ttl) = if seed % 2 == 0 { (Some(60_000), None) } else { (None, Some(2)) };
        let control = size.map(Control::SizeBytes).or(ttl.map(Control::ttl)).unwrap();
        let (mut index, a) =
            (index_of(0, size, ttl.map(Duration::from_secs), 0), version("a", "1", 200));
        let mut simulated = Osc::new(1, true);
        simulated.grow(200);
        for window in 0..30 {
            simulated.begin_window(window * 1000, control);
            index.set_time(window * 1000);
            index.evict();
            let mut kept: Vec<_> =
                simulated.most_recent(1 << 40).iter().map(|it| u64::from(it.id)).collect();
            kept.sort_unstable();
            assert_eq!(cached(&index, &a), kept, "seed {seed}, window {window}");
            let reads: Vec<_> = (0..40)
                .map(|at| Access::new(Kind::Read, random.u32(..200), 1000, at * 25))
                .collect();
            for (read, at) in reads.iter().zip(0..) {
                index.set_time(window * 1000 + at * 25);
                if index.read(&a, read.id.into()).is_none() {
                    admit(&mut index, &a, [read.id.into()]);
                }
            }
            replay(&mut simulated, window, reads);
        }
    }
}

fn replay(simulated: &mut Osc, window: u64, accesses: Vec<Access>) {
    use cachefit_model::slice::{OscHits, Slice, Span};
    let (rate, len) = (cachefit_model::sampling::Rate::EXACT, accesses.len());
    let span =
        Span { window, rate, len, forgotten: 0, largest_item_bytes: 1000, requested_share: 1.0 };
    let slice = Slice { window_seconds: 1, id_limit: 200, spans: vec![span], accesses };
    slice.parts().for_each(|part| simulated.replay(&part, &mut OscHits::none(&slice)));
    simulated.end_window((window + 1) * 1000);
}
