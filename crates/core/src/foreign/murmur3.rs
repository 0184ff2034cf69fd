//! MurmurHash3 in its x86 32-bit form, which is Godot's checksum.

pub(super) fn murmur3(data: &[u8], seed: u32) -> u32 {
    let (blocks, tail) = data.as_chunks();
    let mut hash = blocks.iter().fold(seed, |hash, block| {
        (hash ^ scramble(u32::from_le_bytes(*block)))
            .rotate_left(13)
            .wrapping_mul(5)
            .wrapping_add(0xe654_6b64)
    });
    let tail = tail
        .iter()
        .rfold(0, |word, byte| word << 8 | u32::from(*byte));
    hash ^= scramble(tail) ^ data.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    hash ^ hash >> 16
}

fn scramble(word: u32) -> u32 {
    word.wrapping_mul(0xcc9e_2d51)
        .rotate_left(15)
        .wrapping_mul(0x1b87_3593)
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::murmur3;

    #[test]
    fn the_published_vectors_hold() {
        let fox = b"The quick brown fox jumps over the lazy dog";
        let vectors: [(&[u8], u32, u32); 9] = [
            (b"", 0, 0),
            (b"", 1, 0x514e_28b7),
            (b"", 0xffff_ffff, 0x81f1_6f39),
            (b"\x21", 0, 0x7266_1cf4),
            (b"\x21\x43", 0, 0xa0f7_b07a),
            (b"\x21\x43\x65", 0, 0x7e4a_8634),
            (b"\x21\x43\x65\x87", 0, 0xf55b_516b),
            (b"Hello, world!", 0x9747_b28c, 0x2488_4cba),
            (fox, 0x9747_b28c, 0x2fa8_26cd),
        ];
        for (data, seed, expected) in vectors {
            assert_eq!(murmur3(data, seed), expected, "{data:?}, seed {seed:#x}");
        }
    }

    /// The hash of the hashes of every length up to 255, each with a seed of its own.
    #[test]
    fn smhashers_verification_value_holds() {
        let key: Vec<u8> = (0..=255).collect();
        let hashes: Vec<u8> = (0..256)
            .flat_map(|len| murmur3(&key[..len], 256 - len as u32).to_le_bytes())
            .collect();
        assert_eq!(murmur3(&hashes, 0), 0xb0f5_7ee3);
    }
}
