//! What the parent and a child say to each other. Each message is a line of JSON.
//!
//! The child says `ready`, answers each task with an outcome, and at the end of its input says `saved`.

use pipewarm_hook::recipes::{Link, Outcome};
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Make(Link),
    /// It killed another child.
    Condemn(Link),
}

impl Task {
    pub fn json(self) -> Value {
        match self {
            Self::Make(link) => json!({ "make": link.0 }),
            Self::Condemn(link) => json!({ "condemn": link.0 }),
        }
    }

    pub fn parse(line: &str) -> Option<Self> {
        let mut message: Value = serde_json::from_str(line).ok()?;
        let mut link = |name| {
            serde_json::from_value(message.get_mut(name)?.take())
                .ok()
                .map(Link)
        };
        link("make")
            .map(Self::Make)
            .or_else(|| link("condemn").map(Self::Condemn))
    }
}

pub fn tell(outcome: &Outcome) -> Value {
    match outcome {
        Outcome::Replayed => json!({ "outcome": "replayed" }),
        Outcome::Current => json!({ "outcome": "current" }),
        Outcome::Skipped(why) => json!({ "outcome": "skipped", "why": why }),
        Outcome::Failed(why) => json!({ "outcome": "failed", "why": why }),
    }
}

pub fn hear(message: &Value) -> Outcome {
    let why = message["why"].as_str().unwrap_or_default().to_owned();
    match message["outcome"].as_str() {
        Some("replayed") => Outcome::Replayed,
        Some("current") => Outcome::Current,
        Some("skipped") => Outcome::Skipped(why),
        _ => Outcome::Failed(why),
    }
}

/// Whether a line of a child's output is the child's own.
pub fn is_message(line: &Value) -> bool {
    ["ready", "outcome", "saved", "error"]
        .iter()
        .any(|name| line.get(name).is_some())
}
