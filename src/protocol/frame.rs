//! Framing on the native port, which clients and members share.
//!
//! The caller sends an 8-byte [`preface`]. After it, each frame in either direction is a little-endian 32-bit length
//! and that many bytes of postcard.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use serde::{Serialize, de::DeserializeOwned};

/// The longest frame.
pub const MAX_FRAME_LENGTH: usize = 4 << 20;
pub const PREFACE_LENGTH: usize = 8;
/// The version of everything that is spoken on the native port.
pub const VERSION: u8 = 1;

const MAGIC: &[u8; 6] = b"KEELMQ";

/// Who is calling.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Caller {
    Client = b'C',
    Member = b'M',
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("this port speaks KeelMQ's native protocol, and the caller does not")]
    NotKeelMq,
    #[error("the caller speaks version {0} of the native protocol, and this release speaks version {VERSION}")]
    Version(u8),
    #[error("a frame of {0} bytes is over the limit of {MAX_FRAME_LENGTH}")]
    TooLong(usize),
    #[error("a frame is malformed: {0}")]
    Malformed(#[from] postcard::Error),
}

pub fn preface(caller: Caller) -> [u8; PREFACE_LENGTH] {
    let mut preface = [0, 0, 0, 0, 0, 0, caller as u8, VERSION];
    preface[..MAGIC.len()].copy_from_slice(MAGIC);
    preface
}

pub fn read_preface(preface: [u8; PREFACE_LENGTH]) -> Result<Caller, FrameError> {
    let [magic @ .., caller, version] = preface;
    let caller = [Caller::Client, Caller::Member].into_iter().find(|known| *known as u8 == caller);
    match caller {
        Some(caller) if &magic == MAGIC && version == VERSION => Ok(caller),
        Some(_) if &magic == MAGIC => Err(FrameError::Version(version)),
        _ => Err(FrameError::NotKeelMq),
    }
}

/// Appends `value` to `output` as one frame.
pub fn encode(value: &impl Serialize, output: &mut BytesMut) {
    let start = output.len();
    output.put_u32_le(0);
    postcard::to_io(value, output.writer()).expect("frames are plain data, and a buffer takes every write");
    let length = (output.len() - start - 4) as u32;
    output[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// Takes the next frame's content from `input`, if it is all there.
pub fn split(input: &mut BytesMut) -> Result<Option<Bytes>, FrameError> {
    Ok(whole_length(input)?.map(|length| input.split_to(4 + length).freeze().slice(4..)))
}

/// Takes the next frame from `input`, if it is all there.
pub fn decode<T: DeserializeOwned>(input: &mut BytesMut) -> Result<Option<T>, FrameError> {
    let Some(length) = whole_length(input)? else { return Ok(None) };
    let value = postcard::from_bytes(&input[4..4 + length])?;
    input.advance(4 + length);
    Ok(Some(value))
}

fn whole_length(input: &[u8]) -> Result<Option<usize>, FrameError> {
    let Some((length, rest)) = input.split_first_chunk() else { return Ok(None) };
    match u32::from_le_bytes(*length) as usize {
        length if length > MAX_FRAME_LENGTH => Err(FrameError::TooLong(length)),
        length => Ok((length <= rest.len()).then_some(length)),
    }
}
