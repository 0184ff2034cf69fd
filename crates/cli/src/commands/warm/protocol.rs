//! What the parent and a child say to each other. Each message is a line of JSON.
//!
//! The parent sends one [`Task`], and keeps the pipe open: a child whose input ends has lost its
//! parent, and stops. The child says `ready`, reports on each pipeline, and then says `saved`.
//! With `--list-gpus` it takes no task, and says `gpus`.

use std::time::Duration;

use pipewarm_recipe::AppInfo;
use pipewarm_replay::internal::{Outcome, PipelineRef};
use serde_json::{Value, json};

use super::gpu::Choice;

#[derive(Clone, Debug)]
pub struct Task {
    pub app_info: AppInfo,
    pub gpu: Choice,
    /// The shards' budget.
    pub limits: [u64; 4],
    pub pipelines: Vec<PipelineRef>,
    /// Pipelines that crashed or hung an earlier child, to keep out of replay inside the program.
    pub fatal: Vec<PipelineRef>,
    pub threads: usize,
    pub timeout: Duration,
}

fn pipeline(key: &Value) -> Option<PipelineRef> {
    serde_json::from_value(key.clone()).ok().map(PipelineRef)
}

impl Task {
    pub fn json(&self) -> Value {
        let keys =
            |pipelines: &[PipelineRef]| pipelines.iter().map(|it| json!(it.0)).collect::<Value>();
        json!({
            "app_info": self.app_info.encode(),
            "gpu": self.gpu.json(),
            "limits": self.limits,
            "pipelines": keys(&self.pipelines),
            "fatal": keys(&self.fatal),
            "threads": self.threads,
            "timeout": self.timeout.as_secs(),
        })
    }

    pub fn parse(line: &str) -> Option<Self> {
        let task: Value = serde_json::from_str(line).ok()?;
        let pipelines = |name| {
            task[name]
                .as_array()?
                .iter()
                .map(pipeline)
                .collect::<Option<_>>()
        };
        Some(Self {
            app_info: AppInfo::decode(
                &serde_json::from_value::<Vec<u8>>(task["app_info"].clone()).ok()?,
            )
            .ok()?,
            gpu: Choice::parse(&task["gpu"]),
            limits: serde_json::from_value(task["limits"].clone()).ok()?,
            pipelines: pipelines("pipelines")?,
            fatal: pipelines("fatal")?,
            threads: task["threads"].as_u64()?.try_into().ok()?,
            timeout: Duration::from_secs(task["timeout"].as_u64()?),
        })
    }
}

/// What a child says of one pipeline.
pub enum Report {
    Started,
    /// Another thread has its shard, so it is started again later.
    PutBack,
    Finished(Outcome),
}

impl Report {
    pub fn json(&self, pipeline: PipelineRef) -> Value {
        let (report, detail) = match self {
            Self::Started => ("started", json!(null)),
            Self::PutBack => ("put back", json!(null)),
            Self::Finished(Outcome::Replayed) => ("replayed", json!(null)),
            Self::Finished(Outcome::Current) => ("current", json!(null)),
            Self::Finished(Outcome::Skipped(why)) => ("skipped", json!(why)),
            Self::Finished(Outcome::Failed(why)) => ("failed", json!(why)),
            Self::Finished(Outcome::Hung(time)) => ("hung", json!(time.as_secs())),
        };
        json!({ "report": report, "pipeline": pipeline.0, "detail": detail })
    }

    pub fn parse(message: &Value) -> Option<(PipelineRef, Self)> {
        let why = || message["detail"].as_str().map(str::to_owned);
        let report = match message["report"].as_str()? {
            "started" => Self::Started,
            "put back" => Self::PutBack,
            "replayed" => Self::Finished(Outcome::Replayed),
            "current" => Self::Finished(Outcome::Current),
            "skipped" => Self::Finished(Outcome::Skipped(why()?)),
            "failed" => Self::Finished(Outcome::Failed(why()?)),
            "hung" => Self::Finished(Outcome::Hung(Duration::from_secs(
                message["detail"].as_u64()?,
            ))),
            _ => return None,
        };
        Some((pipeline(&message["pipeline"])?, report))
    }
}

/// Whether a line of a child's output is the child's own.
pub fn is_message(line: &Value) -> bool {
    ["gpus", "ready", "report", "saved", "error"]
        .iter()
        .any(|name| line.get(name).is_some())
}
