//! The demo runs on the real clock, so these tests judge what no stall of the machine can change.

use bluelight_testing::need_program;

use crate::support::Scratch;

#[test]
fn the_demo_measures_the_same_traffic_on_both_links() {
    let report = Scratch::new().run("bluelight demo --json").success().json();
    let count = |link: &str, class: &str, field: &str| {
        let row = report[link].as_array().unwrap().iter().find(|row| row["class"] == class).unwrap();
        row[field].as_u64().unwrap()
    };
    assert!((195.0..=205.0).contains(&report["load_percent"].as_f64().unwrap()), "{report}");
    for class in ["signalling", "ets", "emergency", "routine", "other"] {
        assert!(count("bluelight", class, "offered") > 0);
        assert_eq!(count("bluelight", class, "offered"), count("fifo", class, "offered"));
    }
    // Only H.248 can have told the worker which packets these are.
    assert_eq!([("bluelight", "ets"), ("fifo", "ets")].map(|(link, class)| count(link, class, "dscp")), [44, 0]);
    for class in ["ets", "emergency"] {
        assert!(count("bluelight", class, "dropped") * 200 < count("bluelight", class, "offered"), "{report}");
    }
    assert!(count("bluelight", "other", "dropped") > 0, "{report}");
    assert_eq!(count("fifo", "routine", "marked"), 0);
}

#[test]
fn the_demo_runs_on_one_core_and_fits_a_terminal() {
    if !need_program("taskset") {
        return;
    }
    let core = core_affinity::get_core_ids().unwrap()[0].id;
    let outcome = Scratch::new().run(&format!("taskset -c {core} {} demo", crate::support::program())).success();
    for expected in ["Through Bluelight", "plain FIFO", "ETS calls", "Clear calls"] {
        assert!(outcome.stdout.contains(expected), "{}", outcome.stdout);
    }
    assert!(
        outcome.stdout.lines().all(|line| line.chars().count() <= 80 && !line.contains('\x1b')),
        "{}",
        outcome.stdout
    );
}
