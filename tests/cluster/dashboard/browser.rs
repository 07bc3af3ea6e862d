//! Headless Chromium, through as much of WebDriver as the tests need.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::by_hand::free_address;
use crate::support::{Background, get_json, tool, until};

/// WebDriver's codes for these keys.
pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

pub struct Browser {
    session: String,
    agent: ureq::Agent,
    _driver: Background,
}

impl Browser {
    pub async fn open(scratch: &Path) -> Option<Self> {
        let (mut driver, address) = (tool("chromedriver")?, free_address());
        driver.arg(format!("--port={}", address.split_once(':').unwrap().1));
        let _driver = Background::spawn(&mut driver, &scratch.join("chromedriver.log"));
        until("the driver", async || get_json(&format!("http://{address}/status")).is_some()).await;

        let flags = "headless disable-gpu disable-quic no-first-run no-proxy-server disable-background-networking \
                     disable-component-update disable-sync disable-dev-shm-usage window-size=1280,860";
        let mut args: Vec<_> = flags.split(' ').map(|flag| format!("--{flag}")).collect();
        // Chromium refuses to sandbox itself as root.
        let is_root = std::os::unix::fs::MetadataExt::uid(&scratch.metadata().unwrap()) == 0;
        args.extend(is_root.then(|| "--no-sandbox".into()));
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        let mut browser = Self { session: format!("http://{address}/session"), agent, _driver };
        let wanted =
            json!({ "goog:chromeOptions": { "args": args }, "goog:loggingPrefs": { "browser": "WARNING" } });
        let session = browser.command("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        Some(browser)
    }

    pub fn command(&self, path: &str, body: Value) -> Value {
        let answer = self.agent.post(format!("{}{path}", self.session)).send(body.to_string()).unwrap();
        let is_done = answer.status().is_success();
        let mut answer: Value = serde_json::from_reader(answer.into_body().into_reader()).unwrap();
        assert!(is_done, "{path} {body}: {answer}");
        answer["value"].take()
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.command("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    fn element(&self, selector: &str) -> String {
        let found = self.command("/element", json!({ "using": "css selector", "value": selector }));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    pub fn visit(&self, url: &str) {
        self.command("/url", json!({ "url": url }));
    }

    /// A window cannot be made as narrow as a phone, so this sets the size of the viewport.
    pub fn resize(&self, width: u32, height: u32) {
        let size = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.command(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": size }),
        );
    }

    pub async fn click(&self, selector: &str) {
        self.until_it_has(&format!("{selector}:enabled:not([aria-disabled=true])"), 1, "").await;
        self.command(&format!("{}/click", self.element(selector)), json!({}));
    }

    /// Presses one key, wherever the focus is.
    pub fn press(&self, key: &str) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        self.command("/actions", json!({ "actions": [{ "type": "key", "id": "keys", "actions": strokes }] }));
    }

    /// Returns the text of each element that matches.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let texts = format!("[...document.querySelectorAll({selector:?})].map(e => e.textContent)");
        serde_json::from_value(self.evaluate(&texts)).unwrap()
    }

    /// Asserts that nothing reaches past the window's sides, and that no such element's text spills out of it.
    pub fn assert_fits(&self, selector: &str) {
        let misfits = format!(
            "[...document.querySelectorAll('body *')].filter(e => {{
                const box = e.getBoundingClientRect();
                const spills = e.matches({selector:?}) && e.scrollWidth > e.clientWidth + 1;
                return box.left < 0 || box.right > innerWidth || spills;
            }}).map(e => e.outerHTML.slice(0, 100))"
        );
        assert_eq!(self.evaluate(&misfits), json!([]));
    }

    pub fn fill(&self, selector: &str, text: &str) {
        let element = self.element(selector);
        self.command(&format!("{element}/clear"), json!({}));
        self.command(&format!("{element}/value"), json!({ "text": text }));
    }

    /// Until at least `count` elements match, each with `text` in it.
    pub async fn until_it_has(&self, selector: &str, count: usize, text: &str) {
        let matching = format!(
            "[...document.querySelectorAll({selector:?})].filter(e => e.textContent.includes({text:?}))"
        );
        until((selector, count, text), async || {
            self.evaluate(&format!("{matching}.length >= {count}")) == true
        })
        .await;
    }

    /// Into the folder that `SHEAF_SCREENSHOTS` names, if it is set.
    pub fn photograph(&self, name: &str) {
        let Some(folder) = std::env::var_os("SHEAF_SCREENSHOTS") else { return };
        let answer = get_json(&format!("{}/screenshot", self.session)).unwrap();
        let picture = BASE64_STANDARD.decode(answer["value"].as_str().unwrap()).unwrap();
        std::fs::write(Path::new(&folder).join(name).with_extension("png"), picture).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.session).call();
    }
}
