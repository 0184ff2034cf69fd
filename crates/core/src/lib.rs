//! pipewarm
