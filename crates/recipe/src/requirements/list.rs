//! A list of requirements, which drops those that every device meets.

use ash::vk;

use crate::device::{Limit, Requirement};

#[derive(Default)]
pub struct Requirements(pub Vec<Requirement>);

impl Requirements {
    pub fn any(&mut self, expression: &'static str) {
        if !expression.is_empty() {
            self.0.push(Requirement::Any(expression));
        }
    }

    pub fn any_if(&mut self, condition: bool, expression: &'static str) {
        if condition {
            self.any(expression);
        }
    }

    pub fn at_least(&mut self, limit: Limit, value: u64) {
        if value > 0 {
            self.0.push(Requirement::AtLeast(limit, value));
        }
    }

    pub fn bits(&mut self, limit: Limit, bits: u64) {
        self.0.push(Requirement::Bits(limit, bits));
    }

    /// Requires one of `features` of a format, unless it is `VK_FORMAT_UNDEFINED`.
    pub fn format(&mut self, format: u64, features: vk::FormatFeatureFlags) {
        if format != 0 {
            self.0.push(Requirement::Format(
                vk::Format::from_raw(format as i32),
                features,
            ));
        }
    }

    pub fn unknown(&mut self, what: String) {
        self.0.push(Requirement::Unknown(what));
    }
}
