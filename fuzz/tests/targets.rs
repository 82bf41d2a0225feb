//! Runs each target on its seeds, on reproducible mutations of them, and on every input that once broke it.

use bluelight_fuzz::TARGETS;

/// `scripts/fuzz` makes the folder when it is first run.
fn findings(target: &str) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/findings")).into_iter().flatten().flatten();
    let own = files.filter(|file| file.file_name().to_string_lossy().starts_with(target));
    own.map(|file| std::fs::read(file.path()).unwrap()).collect()
}

#[test]
fn seeds_damaged_seeds_and_findings_break_nothing() {
    let mut random = fastrand::Rng::with_seed(9);
    for target in TARGETS {
        let seeds = (target.seeds)();
        for input in seeds.iter().chain(&findings(target.name)) {
            (target.run)(input);
        }
        for _ in 0..200 {
            let mut input = seeds[random.usize(..seeds.len())].clone();
            let offset = random.usize(..input.len());
            match random.u8(..3) {
                0 => input[offset] ^= 1 << random.u8(..8),
                1 => {
                    input.remove(offset);
                }
                _ => input.truncate(offset),
            }
            (target.run)(&input);
        }
    }
}
