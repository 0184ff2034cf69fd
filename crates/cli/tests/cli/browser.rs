//! A page in headless Chromium, driven with real input events over the DevTools protocol's pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

/// A position in the window, in pixels.
pub type Point = [f64; 2];

pub struct Browser {
    process: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
}

impl Browser {
    /// Opens the file `page`, and keeps the browser's own files beside it.
    pub fn open(page: &Path) -> Self {
        let chromium = xtask::programs::chromium(&page.with_file_name("profile")).unwrap();
        // Chromium reads commands from descriptor 3 and replies on 4, which `Command` cannot set.
        let mut process = Command::new("sh")
            .args(["-c", r#"exec "$@" 3<&0 4>&1 </dev/null >&2"#, "sh"])
            .arg(chromium.get_program())
            .args(chromium.get_args())
            .args(["--remote-debugging-pipe", "--window-size=1280,1000"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut browser = Self {
            replies: BufReader::new(process.stdout.take().unwrap()),
            process,
            session: None,
            last_id: 0,
        };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        browser.call("Runtime.enable", json!({}));
        browser.call("Page.enable", json!({}));
        let url = format!("file://{}", page.display());
        browser.call("Page.navigate", json!({ "url": url }));
        while browser.eval("location.protocol + document.readyState") != "file:complete" {}
        browser
    }

    fn send(&mut self, method: &str, params: Value) -> std::io::Result<()> {
        self.last_id += 1;
        let mut message = json!({ "id": self.last_id, "method": method, "params": params });
        if let Some(session) = &self.session {
            message["sessionId"] = session.clone();
        }
        let commands = self.process.stdin.as_mut().unwrap();
        commands.write_all(format!("{message}\0").as_bytes())
    }

    /// Sends a command and returns its result. An exception in the page's script fails the test.
    fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(method, params).unwrap();
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes).unwrap();
            assert_eq!(bytes.pop(), Some(0), "Chromium ended during {method}");
            let mut reply: Value = serde_json::from_slice(&bytes).unwrap();
            assert_ne!(reply["method"], "Runtime.exceptionThrown", "{reply:#}");
            if reply["id"] == self.last_id {
                assert_eq!(reply.get("error"), None, "{method}");
                return reply["result"].take();
            }
        }
    }

    /// The value of a JavaScript expression, once the page has handled all input so far.
    pub fn eval(&mut self, expression: &str) -> Value {
        let expression = format!(
            "new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn))).then(() => {expression})"
        );
        let params =
            json!({ "expression": expression, "awaitPromise": true, "returnByValue": true });
        let mut result = self.call("Runtime.evaluate", params);
        assert_eq!(result.get("exceptionDetails"), None, "{expression}");
        result["result"]["value"].take()
    }

    /// The text of each element that matches `selector`.
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        let all =
            format!("[...document.querySelectorAll({selector:?})].map((it) => it.textContent)");
        serde_json::from_value(self.eval(&all)).unwrap()
    }

    pub fn text(&mut self, selector: &str) -> String {
        self.texts(selector).concat()
    }

    /// The left, top, width and height of the first element that matches `selector`.
    pub fn bounds(&mut self, selector: &str) -> [f64; 4] {
        let bounds = self.eval(&format!(
            "document.querySelector({selector:?}).getBoundingClientRect().toJSON()"
        ));
        ["x", "y", "width", "height"].map(|name| bounds[name].as_f64().unwrap())
    }

    pub fn centre(&mut self, selector: &str) -> Point {
        let [x, y, width, height] = self.bounds(selector);
        [x + width / 2.0, y + height / 2.0]
    }

    fn mouse(&mut self, kind: &str, [x, y]: Point, mut params: Value) {
        (params["type"], params["x"], params["y"]) = (kind.into(), x.into(), y.into());
        self.call("Input.dispatchMouseEvent", params);
    }

    pub fn hover(&mut self, at: Point) {
        self.mouse("mouseMoved", at, json!({}));
    }

    /// Presses the left button at `from` and releases it at `to`.
    pub fn drag(&mut self, from: Point, to: Point) {
        let left = json!({ "button": "left", "clickCount": 1 });
        self.mouse("mousePressed", from, left.clone());
        self.mouse("mouseMoved", to, json!({ "button": "left" }));
        self.mouse("mouseReleased", to, left);
    }

    pub fn click(&mut self, selector: &str) {
        let at = self.centre(selector);
        self.drag(at, at);
    }

    /// Turns the wheel down by `pixels`.
    pub fn wheel(&mut self, at: Point, pixels: f64) {
        self.mouse("mouseWheel", at, json!({ "deltaX": 0, "deltaY": pixels }));
    }

    /// Presses one key, by its name in a `KeyboardEvent`.
    pub fn press(&mut self, key: &str) {
        let mut event = json!({ "type": "keyDown", "key": key });
        if key.len() == 1 {
            event["text"] = key.into();
        }
        self.call("Input.dispatchKeyEvent", event);
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // A kill would leave Chromium's children writing to the folder that the test then removes.
        self.session = None;
        let _ = self.send("Browser.close", json!({}));
        let _ = std::io::copy(&mut self.replies, &mut std::io::sink());
        let _ = self.process.wait();
    }
}
