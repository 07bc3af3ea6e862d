use std::fs;

use sheaf_storage::PendingRewrite;
use sheaf_storage::snapshot::{self, SnapshotFile};
use sheaf_types::{Digest, Epoch};

use crate::chain::{App, Chain, brief};

fn body(chain: &Chain, epoch: u64) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    snapshot::export(chain.store(), &App, Epoch(epoch), &mut body).unwrap().then_some(body)
}

fn file(chain: &Chain, epoch: u64) -> Vec<u8> {
    let mut file = Vec::new();
    assert!(snapshot::export_file(chain.store(), &App, Epoch(epoch), &mut file).unwrap());
    file
}

fn import(chain: &mut Chain, file: &[u8]) -> Result<(), snapshot::SnapshotError> {
    let path = tempfile::NamedTempFile::new().unwrap();
    fs::write(&path, file).unwrap();
    SnapshotFile::verify(path.path(), chain.store(), &App, |_| Ok(()))?.import(chain.store(), &App)?;
    chain.restart();
    Ok(())
}

#[test]
fn a_restored_node_agrees_with_an_archive_and_makes_the_same_snapshots() {
    for (window, had_reached) in [(1, 0), (100, 1), (5000, 2)] {
        let (mut archive, mut restored) = (Chain::new(brief(window)), Chain::new(brief(window)));
        archive.run_to(5, 400, 1);
        restored.run_to(had_reached, 400, 1);
        import(&mut restored, &file(&archive, 3)).unwrap();
        assert_eq!(restored.store().log_size().unwrap(), archive.opener(3).log_size);
        restored.run_to(5, 400, 1);
        restored.assert_agrees_with(&archive);
        assert!(
            body(&restored, 3).is_some()
                && (3..=5).all(|epoch| body(&restored, epoch) == body(&archive, epoch))
        );
        assert_eq!([body(&archive, 0), body(&restored, 2), body(&restored, 6)], [None, None, None]);
    }
}

#[test]
fn a_snapshot_with_any_byte_changed_added_or_missing_is_refused() {
    let mut chain = Chain::new(brief(6));
    chain.run_to(2, 4, 1);
    let (sound, end) = (body(&chain, 2).unwrap(), chain.opener(2));
    let is_refused =
        |body: &[u8]| snapshot::verify(&end, &App, &mut &*body).is_err_and(|error| error.is_invalid());
    assert!(snapshot::verify(&end, &App, &mut &sound[..]).is_ok());
    assert!(is_refused(&[&sound[..], &[0]].concat()) && is_refused(&body(&chain, 1).unwrap()));
    for position in 0..sound.len() {
        let mut altered = sound.clone();
        altered[position] ^= 1;
        assert!(is_refused(&altered) && is_refused(&sound[..position]), "byte {position}");
    }
}

#[test]
fn a_damaged_file_or_another_networks_changes_nothing() {
    let (mut source, mut target, mut stranger) =
        (Chain::new(brief(6)), Chain::new(brief(6)), Chain::new(brief(7)));
    source.run_to(2, 4, 1);
    target.commit("a");
    let sound = file(&source, 2);
    assert!(import(&mut stranger, &sound).unwrap_err().to_string().contains("of the network with genesis"));
    for position in (0..sound.len()).step_by(13) {
        let mut altered = sound.clone();
        altered[position] ^= 1;
        assert!(import(&mut target, &altered).unwrap_err().is_invalid(), "byte {position}");
    }
    assert_eq!(
        (target.read(0..1, 9).unwrap(), target.store().pending_rewrite().unwrap()),
        ("a".into(), None)
    );
}

#[test]
fn an_import_that_is_cut_short_is_marked_and_can_be_repeated() {
    let (mut source, mut target) = (Chain::new(brief(100)), Chain::new(brief(100)));
    source.run_to(3, 40, 1);
    let (body, store) = (body(&source, 2).unwrap(), source.store());
    let mut ends = (0..2).map(|epoch| Ok((*store.epoch_end(Epoch(epoch)).unwrap().unwrap()).clone()));
    assert!(snapshot::import(target.store(), &App, &mut ends, &mut &body[..body.len() - 1]).is_err());
    assert_eq!(target.store().pending_rewrite().unwrap(), Some(PendingRewrite::Import));

    import(&mut target, &file(&source, 2)).unwrap();
    assert_eq!(target.store().pending_rewrite().unwrap(), None);
    target.run_to(3, 40, 1);
    target.assert_agrees_with(&source);
}

#[test]
fn the_file_format_is_pinned() {
    let mut chain = Chain::new(brief(6));
    chain.run_to(2, 4, 1);
    assert_eq!(Digest::of_bytes("test", &file(&chain, 2)).to_string()[..16], *"a19012589a4eca08");
}
