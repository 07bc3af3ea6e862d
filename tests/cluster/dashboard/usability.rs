//! The page on a phone, and without a mouse.

use super::browser::{Browser, ENTER, TAB};
use super::open;
use crate::support::Cluster;

fn has_focus(page: &Browser, selector: &str) -> bool {
    page.evaluate(&format!("document.activeElement.matches({selector:?})")) == true
}

/// Presses Tab until the focus is on this element, once it is ready to be pressed.
async fn tab_to(page: &Browser, selector: &str) {
    page.until_it_has(&format!("{selector}:not([aria-disabled=true])"), 1, "").await;
    let is_reached = (0..60).any(|_| {
        page.press(TAB);
        has_focus(page, selector)
    });
    assert!(is_reached, "Tab never reaches {selector}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_phone_shows_the_newest_slots_every_node_and_any_error() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    page.click("#load").await;
    page.act("node3", "slow").await;
    page.act("node3", "censor").await;
    page.until_it_has("#reason", 1, "In the last 64 slots").await;

    page.resize(390, 700);
    page.send(&"long".repeat(40), "all");
    page.until_fate(1, "committed", "entry").await;
    tab_to(&page, "#node2 button[value=censor]").await;
    page.press(ENTER);
    page.until_it_has("#problem:not([hidden])", 1, "stake").await;

    page.assert_fits("#nodes li > *, #nodes button, .lane, #journeys li > *");
    let is_in_view = "(box => box.top >= 0 && box.bottom <= innerHeight)(problem.getBoundingClientRect())";
    assert_eq!(page.evaluate(is_in_view), true);
    // One script reads both, as the slots move on.
    let newest = page.evaluate(
        "[document.getElementById('window').textContent.replaceAll(',', ''), lanes.lastChild.lastChild.title]",
    );
    let (slot, _) = newest[1].as_str().unwrap().split_once(':').unwrap();
    assert!(newest[0].as_str().unwrap().contains(&format!("{slot} as")), "{newest}");
    assert_eq!(page.evaluate("lanes.lastChild.lastChild.offsetWidth >= 8"), true);
    page.photograph("phone");

    tab_to(&page, "#dismiss").await;
    page.press(ENTER);
    assert!(has_focus(&page, "#node2 button[value=censor]"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_keyboard_stops_and_starts_a_node_and_keeps_its_place() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };

    tab_to(&page, "#node2 button[value=stop]").await;
    page.press(ENTER);

    page.until_it_has("#node2 button[value=start]:not([aria-disabled=true])", 1, "Start").await;
    assert!(has_focus(&page, "#node2 button[aria-label='Start: node2']"));
    assert_eq!(cluster.pids().len(), 3);
    page.press(ENTER);
    page.until_it_has("#nodes .well", 4, "committing").await;
    assert!(has_focus(&page, "#node2 button[value=stop]"));

    tab_to(&page, "#text").await;
    page.press(ENTER);
    page.until_fate(1, "committed", "note=").await;
    assert!(has_focus(&page, "#text"));
}
