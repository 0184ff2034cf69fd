//! The needs that have been found so far.

use ash::vk;

use crate::device::{Limit, Need};

#[derive(Default)]
pub struct Needs(pub Vec<Need>);

impl Needs {
    pub fn any(&mut self, expression: &'static str) {
        if !expression.is_empty() {
            self.0.push(Need::Any(expression));
        }
    }

    pub fn any_if(&mut self, condition: bool, expression: &'static str) {
        if condition {
            self.any(expression);
        }
    }

    pub fn at_least(&mut self, limit: Limit, value: u64) {
        if value > 0 {
            self.0.push(Need::AtLeast(limit, value));
        }
    }

    pub fn bits(&mut self, limit: Limit, bits: u64) {
        self.0.push(Need::Bits(limit, bits));
    }

    /// `VK_FORMAT_UNDEFINED` needs nothing.
    pub fn format(&mut self, format: u64, features: vk::FormatFeatureFlags) {
        if format != 0 {
            self.0
                .push(Need::Format(vk::Format::from_raw(format as i32), features));
        }
    }

    pub fn unknown(&mut self, what: String) {
        self.0.push(Need::Unknown(what));
    }
}
