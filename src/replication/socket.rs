//! A TCP connection with a buffer each way. Every method can be cancelled without losing bytes.

use std::{
    future::poll_fn,
    io,
    pin::{Pin, pin},
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, BytesMut};
use keelmq_protocol::frame;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

const MIN_READ: usize = 8 << 10;
const MAX_READ: usize = 256 << 10;
const LINGER: Duration = Duration::from_secs(2);

pub struct Socket {
    stream: TcpStream,
    pub input: BytesMut,
    pub output: BytesMut,
    /// Follows the traffic, so that quiet connections stay small.
    read_size: usize,
}

impl Socket {
    pub fn new(stream: TcpStream) -> Self {
        // It fails only on a socket that is already dead, which the first read reports.
        _ = stream.set_nodelay(true);
        Self { stream, input: BytesMut::new(), output: BytesMut::new(), read_size: MIN_READ }
    }

    /// Adds to `input`. The end of the stream is an error.
    pub fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.stream.poll_read_ready(cx))?;
        if self.input.capacity() - self.input.len() < self.read_size / 2 {
            self.input.reserve(self.read_size);
        }
        let count = ready!(pin!(self.stream.read_buf(&mut self.input)).poll(cx))?;
        self.read_size = (count * 4).max(self.read_size / 4 * 3).clamp(MIN_READ, MAX_READ);
        Poll::Ready(if count == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) })
    }

    /// Ready once all of `output` is written.
    pub fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.output.is_empty() {
            let count = ready!(Pin::new(&mut self.stream).poll_write(cx, &self.output))?;
            self.output.advance(count);
        }
        Poll::Ready(Ok(()))
    }

    /// Frees the buffers that are empty.
    pub fn shrink(&mut self) {
        for buffer in [&mut self.input, &mut self.output].into_iter().filter(|buffer| buffer.is_empty()) {
            *buffer = BytesMut::new();
        }
    }

    /// Adds a frame to `output`.
    pub fn queue(&mut self, value: &impl Serialize) {
        frame::encode(value, &mut self.output);
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        poll_fn(|cx| self.poll_write(cx)).await
    }

    /// A frame that has already been read.
    pub fn buffered<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        frame::decode(&mut self.input).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
    }

    pub fn poll_frame<T: DeserializeOwned>(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        loop {
            match self.buffered()? {
                Some(value) => return Poll::Ready(Ok(value)),
                None => ready!(self.poll_read(cx))?,
            }
        }
    }

    /// The next frame, writing `output` meanwhile.
    pub async fn next<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        poll_fn(|cx| {
            _ = self.poll_write(cx)?;
            self.poll_frame(cx)
        })
        .await
    }

    /// Writes `output` and waits a little for the other end to close, as closing on unread input would discard it.
    pub async fn close(mut self) {
        let farewell = async {
            self.flush().await?;
            self.stream.shutdown().await?;
            loop {
                self.input.clear();
                poll_fn(|cx| self.poll_read(cx)).await?;
            }
        };
        let _: Result<io::Result<()>, _> = timeout(LINGER, farewell).await;
    }
}
