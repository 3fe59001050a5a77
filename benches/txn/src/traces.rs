//! Miss ratios on recorded traces, beside those of a textbook ARC.
//!
//! reference.tsv has the columns `trace`, `cache_blocks` and `arc`. Each trace
//! is NAME.txt.xz, with one block number on each line.

use std::cell::LazyCell;
use std::path::Path;
use std::process::Command;

use crate::{penstock, sample, wants};

fn requests(file: &Path) -> Vec<u64> {
    let output = Command::new("xz").arg("-dc").arg(file).output().expect("xz is installed");
    assert!(output.status.success(), "cannot read {}", file.display());
    let text = String::from_utf8(output.stdout).expect("a trace is text");
    text.lines().map(|line| line.parse().expect("a block number")).collect()
}

/// One read transaction for each request, and no writer at all.
fn miss_ratio(requests: &[u64], blocks: usize) -> f64 {
    let cache = penstock::Cache::new(blocks, 2 * size_of::<u64>());
    let misses = requests.iter().filter(|block| {
        let (reader, key) = (cache.read(), block.to_le_bytes());
        let found = reader.get(&key).inspect(|value| assert_eq!(*value, key)).is_some();
        if !found {
            reader.offer(&key, &key);
        }
        !found
    });
    misses.count() as f64 / requests.len() as f64
}

pub fn run(folder: &Path) {
    let table = std::fs::read_to_string(folder.join("reference.tsv"))
        .unwrap_or_else(|error| panic!("reference.tsv in {}: {error}", folder.display()));
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split('\t').collect()).collect();
    let [name, blocks, arc] = ["trace", "cache_blocks", "arc"].map(|title| {
        rows[0].iter().position(|column| *column == title).expect("a column of reference.tsv")
    });
    for same_trace in rows[1..].chunk_by(|a, b| a[name] == b[name]) {
        let file = folder.join(format!("{}.txt.xz", same_trace[0][name]));
        let requests = LazyCell::new(|| requests(&file));
        for row in same_trace {
            let title = format!("txcache miss ratio, {}, {} blocks", row[name], row[blocks]);
            if !wants(&title) {
                continue;
            }
            let ours = miss_ratio(&requests, row[blocks].parse().expect("a block count"));
            sample(&title, "penstock", 0, ours, "misses/request", "lower");
            sample(&title, "arc", 0, row[arc].parse().expect("a ratio"), "misses/request", "lower");
        }
    }
}
