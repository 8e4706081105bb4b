//! Reading without the sort.

use cachefit_logs::{InOrder, Memory, ReadOptions};

/// The times handed over, unless it gives up.
fn times(files: &[&str]) -> Option<Vec<u64>> {
    let (mut all, mut times) = (InOrder::default(), Vec::new());
    for rows in files {
        let text = format!("time,key,size\n{rows}");
        all.read(&Memory("log", text.as_bytes()), &ReadOptions::default(), &mut |requests, _| {
            times.extend(requests.iter().map(|it| it.time_us / 1_000_000 - 1_767_571_200));
            true
        })?;
    }
    Some(times)
}

fn rows(seconds: impl IntoIterator<Item = u64>) -> String {
    seconds.into_iter().map(|second| format!("{},a,5\n", 1_767_571_200 + second)).collect()
}

#[test]
fn many_chunks_and_files_come_out_in_order() {
    let files = [rows(0..400_000), rows(400_000..400_010)];
    assert!(times(&[&files[0], &files[1]]) == Some((0..400_010).collect()));
}

#[test]
fn it_gives_up_at_disorder_a_long_silence_or_a_copy() {
    assert_eq!(times(&[&rows((0..400_000).chain([7]))]), None);
    assert_eq!(times(&[&rows([5, 6]), &rows([4])]), None);
    assert_eq!(times(&[&rows([0, 86_400])]), None);
    assert_eq!(times(&[&rows([3]), &rows([3])]), None);
}
