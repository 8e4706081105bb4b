//! A block's bytes in memory, and the streams that blocks are cut from.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};

use crate::remote::Download;

/// A block is kept in pieces, so that a client which stalls holds on to little of it.
pub const PIECE_BYTES: u64 = 128 << 10;
const WAIT_FOR_DISK: Duration = Duration::from_secs(10);

pub struct Block {
    pieces: Box<[Bytes]>,
    pub len: u64,
}

impl Block {
    pub fn pieces(&self) -> &[Bytes] {
        &self.pieces
    }

    /// From `offset` to the end of its piece, or `most` bytes.
    pub fn piece(&self, offset: u64, most: u64) -> Bytes {
        let (piece, start) = (&self.pieces[(offset / PIECE_BYTES) as usize], offset % PIECE_BYTES);
        piece.slice(start as usize..start.saturating_add(most).min(piece.len() as u64) as usize)
    }
}

/// Fills a block of a known length.
pub struct Filling {
    pieces: Vec<Bytes>,
    open: Vec<u8>,
    len: u64,
    left: u64,
}

impl Filling {
    pub fn new(len: u64) -> Self {
        let pieces = Vec::with_capacity(len.div_ceil(PIECE_BYTES) as usize);
        Self { pieces, open: Vec::new(), len, left: len }
    }

    /// Copies what fits from the start of `data`, and returns the block once it is whole.
    pub fn take_from(&mut self, data: &mut Bytes) -> Option<Block> {
        while !data.is_empty() && self.left > 0 {
            let room = self.left.min(PIECE_BYTES - self.open.len() as u64) as usize;
            let taken = room.min(data.len());
            self.open.reserve_exact(room);
            self.open.extend_from_slice(&data[..taken]);
            data.advance(taken);
            self.left -= taken as u64;
            if taken == room {
                self.pieces.push(std::mem::take(&mut self.open).into());
            }
        }
        (self.left == 0)
            .then(|| Block { pieces: std::mem::take(&mut self.pieces).into(), len: self.len })
    }
}

/// Adjacent blocks, as one request to a store gives them.
pub enum Stream {
    Http { download: Download, rest: Bytes },
    File { file: Arc<File>, offset: u64 },
}

impl Stream {
    pub fn of(download: Download) -> Self {
        Self::Http { download, rest: Bytes::new() }
    }

    /// The next `len` bytes. After an error the stream is of no use.
    pub async fn block(&mut self, len: u64) -> io::Result<Block> {
        match self {
            Self::Http { download, rest } => {
                let mut filling = Filling::new(len);
                loop {
                    match filling.take_from(rest) {
                        Some(block) => return Ok(block),
                        None => {
                            *rest =
                                download.next().await?.ok_or(io::ErrorKind::ConnectionAborted)?
                        }
                    }
                }
            }
            Self::File { file, offset } => {
                let (file, start) = (file.clone(), std::mem::replace(offset, *offset + len));
                on_disk(move || read_block(&file, start, len)).await
            }
        }
    }

    pub async fn skip(&mut self, len: u64) -> io::Result<()> {
        if let Self::File { offset, .. } = self {
            *offset += len;
            return Ok(());
        }
        for start in (0..len).step_by(PIECE_BYTES as usize) {
            self.block(PIECE_BYTES.min(len - start)).await?;
        }
        Ok(())
    }
}

/// Runs it on a thread that may block, and gives up on a disk that hangs.
pub async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::time::timeout(WAIT_FOR_DISK, tokio::task::spawn_blocking(work)).await??
}

fn read_block(mut file: &File, offset: u64, len: u64) -> io::Result<Block> {
    file.seek(SeekFrom::Start(offset))?;
    let read_piece = |start| {
        let mut piece = vec![0; PIECE_BYTES.min(len - start) as usize];
        file.read_exact(&mut piece).map(|()| Bytes::from(piece))
    };
    let pieces =
        (0..len).step_by(PIECE_BYTES as usize).map(read_piece).collect::<io::Result<_>>()?;
    Ok(Block { pieces, len })
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn block(data: &[u8]) -> Arc<Block> {
        Filling::new(data.len() as u64).take_from(&mut data.to_vec().into()).unwrap().into()
    }

    #[test]
    fn pieces_do_not_depend_on_how_the_bytes_came() {
        let data: Vec<u8> = (0..300_000_u32).map(|at| (at % 251) as u8).collect();
        let mut filling = Filling::new(290_000);
        let mut frames = data.chunks(70_001).map(Bytes::copy_from_slice);
        let (block, rest) =
            frames.find_map(|mut it| Some((filling.take_from(&mut it)?, it))).unwrap();
        assert_eq!(
            block.pieces().iter().map(Bytes::len).collect::<Vec<_>>(),
            [131_072, 131_072, 27_856]
        );
        assert_eq!([block.pieces().concat(), rest.to_vec()].concat(), data);
        assert_eq!(block.piece(131_070, u64::MAX), data[131_070..131_072]);
        assert_eq!(block.piece(131_072, 5), data[131_072..131_077]);
    }
}
