//! The entries that describe recipes, and their keys. A recipe's own key is its hash. Each key here
//! ends in six bytes that name its kind, and says enough for the index alone to list it.

use pipewarm_recipe::Id;
use pipewarm_store::internal::pack::Key;

const PIPELINE_LEN: usize = 18;
const SUFFIX_AT: usize = 26;

pub(super) const PIPELINE_REF: &[u8; 6] = b"\0link\0";
pub(super) const LABEL_REF: &[u8; 6] = b"\0label";
pub(super) const ROUTE: &[u8; 6] = b"\0route";
const LABEL_NAME: &[u8; 6] = b"\0name\0";
const EXECUTABLE: &[u8; 6] = b"\0exec\0";

/// The key of the entry in which a merged file holds its [`CacheName`](super::CacheName).
pub const CACHE_NAME_KEY: Key = *b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0app\0\0";

/// The key of the entry in which a merged file of a 32-bit x86 game holds its pointer widths.
pub const WIDTHS_KEY: Key = *b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0bits\0";

fn with_suffix(mut key: Key, suffix: &[u8; 6]) -> Key {
    key[SUFFIX_AT..].copy_from_slice(suffix);
    key
}

/// A key that holds the start of a pipeline's hash, and the start of another.
fn pair(pipeline: Id, other: u64, suffix: &[u8; 6]) -> Key {
    let mut key = pipeline.0;
    key[PIPELINE_LEN..SUFFIX_AT].copy_from_slice(&other.to_le_bytes());
    with_suffix(key, suffix)
}

/// The first eight bytes of a hash, by which tables in memory and routes know a pipeline or a shard.
pub(crate) fn short(hash: &[u8]) -> u64 {
    hash.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

/// A pipeline's hash as a [`PipelineRef`] holds it, with zeros for its end.
pub(super) fn truncated(mut id: Id) -> Id {
    id.0[PIPELINE_LEN..].fill(0);
    id
}

/// The key of an entry which says that a program created a pipeline. The entry refers to the
/// pipeline's recipe and to the program's `AppInfo`, so using it keeps them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PipelineRef(pub Key);

impl PipelineRef {
    pub fn new(pipeline: Id, app_info: Id) -> Self {
        Self(pair(pipeline, short(&app_info.0), PIPELINE_REF))
    }

    /// The pipeline's hash, with zeros for its end. It prints as the whole hash does.
    pub fn pipeline(&self) -> Id {
        truncated(Id(self.0))
    }

    /// The start of the `AppInfo`'s hash.
    pub fn app_info(&self) -> u64 {
        short(&self.0[PIPELINE_LEN..])
    }

    /// How a [`Route`] names the pipeline.
    pub fn short(&self) -> u64 {
        short(&self.0)
    }
}

/// The hash of a string that an engine has set, such as a level or a quality preset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u64);

impl Label {
    pub fn new(name: &str) -> Self {
        Self(short(blake3::hash(name.as_bytes()).as_bytes()))
    }

    pub(super) fn of_ref(key: &Key) -> Self {
        Self(short(&key[PIPELINE_LEN..]))
    }

    /// The key of the entry which says that `pipeline` has this label. It refers to the label's name.
    pub fn ref_key(self, pipeline: Id) -> Key {
        pair(pipeline, self.0, LABEL_REF)
    }

    /// The key of the entry that holds the label's name.
    pub fn name_key(self) -> Key {
        pair(Id([0; 32]), self.0, LABEL_NAME)
    }
}

/// The key of the entry that holds the file name of the program that last ran with this `AppInfo`.
pub fn executable_key(app_info: Id) -> Key {
    with_suffix(app_info.0, EXECUTABLE)
}

/// The order in which one launch created its pipelines, each as a [`PipelineRef::short`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Route(pub Vec<u64>);

impl Route {
    /// The most pipelines in a route.
    pub const MAX_LEN: usize = 1 << 15;
    /// An app keeps this many of its latest routes.
    pub const MAX_KEPT: usize = 8;

    /// The route's key and its entry's data.
    pub fn encode(&self) -> (Key, Vec<u8>) {
        let data: Vec<u8> = self
            .0
            .iter()
            .flat_map(|pipeline| pipeline.to_le_bytes())
            .collect();
        (with_suffix(blake3::hash(&data).into(), ROUTE), data)
    }

    /// Any bytes are a route, since a pipeline that the database lacks is passed over.
    pub fn decode(data: &[u8]) -> Self {
        Self(
            data.chunks_exact(8)
                .take(Self::MAX_LEN)
                .map(short)
                .collect(),
        )
    }
}
