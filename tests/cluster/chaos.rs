use crate::support::{Permit, Run, localnet, scratch_dir};

#[test]
fn a_short_run_of_every_fault_loses_nothing_and_leaves_nothing_behind() {
    let (_permit, scratch) = (Permit::take::<1>(), scratch_dir());
    let options =
        ["chaos", "--seed", "3", "--duration", "60s", "--rate", "100", "--set", "epoch_duration=4s"];
    let report = localnet(&options).arg("--dir").arg(scratch.path()).json();
    assert_eq!(
        (&report["consistent"], &report["lost"], &report["unaudited"]),
        (&true.into(), &0.into(), &0.into())
    );
    for count in [
        "kills",
        "whole_cluster_kills",
        "pauses",
        "partitions",
        "slowdowns",
        "wrong_clocks",
        "damaged_files",
        "receipts",
    ] {
        assert!(report[count].as_u64().unwrap() > 0, "no {count} in {report}");
    }
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
}
