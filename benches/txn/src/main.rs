//! The transactional cache beside `concread` and `quick_cache`.
//!
//! `txn [lookups] [traces]` runs the parts named, or both. Samples are printed
//! in the format of benches/bench.h.

mod lookups;
mod penstock;
mod subjects;
mod traces;

use std::process::ExitCode;

fn sample(row: &str, subject: &str, round: u32, value: f64, unit: &str, better: &str) {
    println!("{row}\t{subject}\t{round}\t{value:.6}\t{unit}\t{better}");
}

fn main() -> ExitCode {
    let parts: Vec<String> = std::env::args().skip(1).collect();
    if parts.iter().any(|part| part != "lookups" && part != "traces") {
        eprintln!("usage: txn [lookups] [traces]");
        return ExitCode::FAILURE;
    }
    let wanted = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    if wanted("lookups") {
        let rounds = std::env::var("PENSTOCK_BENCH_ROUNDS");
        lookups::run(rounds.map_or(5, |text| text.parse().expect("a number of rounds")));
    }
    if wanted("traces") {
        match std::env::var_os("PENSTOCK_TRACES") {
            Some(folder) => traces::run(folder.as_ref()),
            None => println!(
                "SKIPPED txcache miss ratios: set PENSTOCK_TRACES to a folder with reference.tsv and \
                 NAME.txt.xz."
            ),
        }
    }
    ExitCode::SUCCESS
}
