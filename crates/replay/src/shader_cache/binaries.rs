//! The binaries of one shader group: in memory as Vulkan wants them, and as an entry's data.

use std::{ptr, slice};

/// Vulkan reads and writes a binary only at a multiple of 16.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct Block([u8; 16]);

pub(super) struct Binary {
    blocks: Vec<Block>,
    len: usize,
}

impl Binary {
    fn zeroed(len: usize) -> Self {
        let blocks = vec![Block([0; 16]); len.div_ceil(size_of::<Block>())];
        Self { blocks, len }
    }

    fn bytes(&self) -> &[u8] {
        // SAFETY: the blocks are initialized bytes, and there are at least `len` of them.
        unsafe { slice::from_raw_parts(self.blocks.as_ptr().cast(), self.len) }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `bytes`, and the blocks are borrowed mutably.
        unsafe { slice::from_raw_parts_mut(self.blocks.as_mut_ptr().cast(), self.len) }
    }
}

/// Asks `get` for a binary's size, and then for its bytes.
pub(super) fn read(get: impl Fn(&mut usize, *mut u8) -> Option<()>) -> Option<Binary> {
    let mut len = 0;
    get(&mut len, ptr::null_mut())?;
    let mut binary = Binary::zeroed(len);
    get(&mut len, binary.bytes_mut().as_mut_ptr())?;
    binary.len = binary.len.min(len);
    (binary.len > 0).then_some(binary)
}

/// One binary for each create info, in their order.
pub struct Binaries(Vec<Binary>);

impl FromIterator<Binary> for Binaries {
    fn from_iter<I: IntoIterator<Item = Binary>>(binaries: I) -> Self {
        Self(binaries.into_iter().collect())
    }
}

impl Binaries {
    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(Binary::bytes)
    }

    /// Each binary follows its length, which must fit in 32 bits.
    pub(super) fn encode(&self) -> Option<Vec<u8>> {
        let mut data = Vec::new();
        for binary in self.iter() {
            data.extend(u32::try_from(binary.len()).ok()?.to_le_bytes());
            data.extend_from_slice(binary);
        }
        Some(data)
    }

    pub(super) fn decode(mut data: &[u8]) -> Option<Self> {
        let mut all = Vec::new();
        while !data.is_empty() {
            let (len, rest) = data.split_first_chunk()?;
            let bytes;
            (bytes, data) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
            let mut binary = Binary::zeroed(bytes.len());
            binary.bytes_mut().copy_from_slice(bytes);
            all.push(binary);
        }
        Some(Self(all))
    }
}

#[cfg(test)]
mod tests {
    use super::Binaries;

    #[test]
    fn binaries_are_aligned_and_follow_their_lengths() {
        let data = b"\x03\0\0\0abc\x11\0\0\0seventeen letters";
        let binaries = Binaries::decode(data).unwrap();
        let all: Vec<_> = binaries.iter().collect();
        assert_eq!(all, [&b"abc"[..], b"seventeen letters"]);
        assert!(all.iter().all(|binary| binary.as_ptr().addr() % 16 == 0));
    }

    #[test]
    fn any_bytes_are_refused_or_encode_as_they_were() {
        let (mut rng, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..10_000 {
            let data: Vec<_> = (0..rng.u8(1..24)).map(|_| rng.u8(..8) / 6).collect();
            if let Some(binaries) = Binaries::decode(&data) {
                assert_eq!(binaries.encode(), Some(data));
                accepted += 1;
            }
        }
        assert!((100..9_000).contains(&accepted), "{accepted}");
    }
}
