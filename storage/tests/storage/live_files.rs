//! Files that are deleted, replaced or cut short under an open database.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use sheaf_storage::{StoreError, Watch};

use crate::chain::{Chain, brief};
use crate::files::{files_of, logs, whole_log, with_every_kind_of_file};

fn delete(path: &Path) {
    fs::remove_file(path).unwrap();
}

fn cut_short(path: &Path) {
    fs::File::options().write(true).open(path).unwrap().set_len(3).unwrap();
}

fn flip_an_early_byte(path: &Path) {
    let file = fs::File::options().read(true).write(true).open(path).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, 30).unwrap();
    file.write_all_at(&[!byte[0]], 30).unwrap();
}

fn replace_with_a_copy(path: &Path) {
    let copy = path.with_file_name("copy");
    fs::copy(path, &copy).unwrap();
    fs::rename(copy, path).unwrap();
}

fn commit_a_large_block(chain: &mut Chain, filler: u8) -> Result<(), StoreError> {
    let writes = chain.next_slot(&[vec![filler; 40_000].into()]);
    chain.store().commit(&writes)
}

#[test]
fn no_write_is_confirmed_from_a_file_that_a_restart_would_not_find_whole() {
    for harm in [delete, cut_short, replace_with_a_copy] {
        for is_log in [true, false] {
            let mut chain = with_every_kind_of_file();
            let name = if is_log { logs(&files_of(&chain)).pop().unwrap() } else { "payloads/2-0".into() };
            harm(&chain.dir.path().join(&name));
            for filler in [1, 2] {
                let error = commit_a_large_block(&mut chain, filler).unwrap_err().to_string();
                assert!(error.contains(&name) && error.contains("since the node started"), "{error}");
            }
        }
    }
}

#[test]
fn no_write_is_confirmed_once_the_whole_directory_is_gone() {
    let mut chain = with_every_kind_of_file();
    fs::remove_dir_all(chain.dir.path()).unwrap();
    let writes = chain.next_slot(&["c".into()]);
    assert!(matches!(chain.store().commit(&writes), Err(StoreError::DamagedFile(_))));
}

/// Returns the error that ends the writes.
fn write_until_refused(chain: &Chain) -> String {
    let began = Instant::now();
    loop {
        if let Err(error) =
            chain.store().keep_outcome(sheaf_types::Slot(1), b"", std::iter::empty(), Default::default())
        {
            return error.to_string();
        }
        assert!(began.elapsed() < Duration::from_secs(60), "the damage was never noticed");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn the_watch_ends_the_writes_when_any_other_file_goes() {
    for kind in ["CURRENT", "MANIFEST", ".sst", ".blob", "payloads/", ".log"] {
        for harm in [delete, cut_short] {
            let chain = with_every_kind_of_file();
            let name = files_of(&chain).into_keys().find(|name| name.contains(kind)).unwrap();
            harm(&chain.dir.path().join(name));
            let _watch = Watch::start(chain.store().clone()).unwrap();
            let error = write_until_refused(&chain);
            assert!(error.contains(kind), "{kind}: {error}");
        }
    }
}

#[test]
fn what_a_lost_log_held_is_saved_from_memory() {
    for (lost, harm) in
        [0, 1].into_iter().flat_map(|lost| [delete, cut_short, flip_an_early_byte].map(|harm| (lost, harm)))
    {
        let mut chain = with_every_kind_of_file();
        let log = whole_log(chain.store()).unwrap();
        harm(&chain.dir.path().join(&logs(&files_of(&chain))[lost]));
        let watch = Watch::start(chain.store().clone()).unwrap();
        write_until_refused(&chain);
        drop(watch);
        chain.restart();
        assert_eq!(whole_log(chain.store()).unwrap(), log);
    }
}

#[test]
fn the_watch_takes_no_pruning_or_compaction_for_damage() {
    let mut chain = Chain::new(brief(10));
    for epoch in 1..30 {
        // A new one looks at once.
        let watch = Watch::start(chain.store().clone()).unwrap();
        chain.store().prune(sheaf_types::Epoch(epoch - 1)).unwrap();
        chain.store().sweep_index(|| true).unwrap();
        chain.run_to(epoch, 40, if epoch % 2 == 0 { 100 } else { 1000 });
        drop(watch);
        if epoch % 4 == 0 {
            chain.restart();
        }
    }
}
