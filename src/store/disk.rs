//! The few things that the store asks of a disk, so that tests can fake one.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
};

/// The unit of a direct write.
pub(crate) const BLOCK: usize = 4096;

/// One flat directory. A change to its names is durable only after [`sync`](Self::sync).
pub trait Disk: Send + Sync {
    /// Creates or empties a file, and reserves `size` bytes for it.
    fn create(&self, name: &str, size: u64) -> io::Result<Arc<dyn File>>;
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>>;
    /// Opens a file for writes that bypass the page cache where they can, which halves the processor time of a flush.
    /// Their offsets, lengths and addresses must be multiples of 4096.
    fn open_direct(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.open(name)
    }
    fn list(&self) -> io::Result<Vec<String>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Those that have the file open can still read it.
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// How to name a file to a person.
    fn describe(&self, name: &str) -> String;
}

/// A write is durable only after [`sync`](Self::sync).
pub trait File: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;

    fn read_all(&self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.size()? as usize];
        self.read_at(&mut bytes, 0)?;
        Ok(bytes)
    }
}

pub struct RealDisk(PathBuf);

impl RealDisk {
    /// Creates the directory, durably, if it is missing.
    pub fn new(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        if !path.is_dir() {
            let parent = path.parent().map(Self::new).transpose()?;
            match fs::create_dir(&path) {
                // Another member may be making the same parent.
                Err(_) if path.is_dir() => {}
                created => created.map_err(|error| named(&path, error))?,
            }
            parent.map_or(Ok(()), |parent| parent.sync())?;
        }
        Ok(Self(path))
    }

    fn open_with(&self, name: &str, create: bool) -> io::Result<RealFile> {
        let path = self.0.join(name);
        let file = fs::File::options().read(true).write(true).create(create).truncate(create).open(&path);
        Ok(RealFile { file: file.map_err(|error| named(&path, error))?, path })
    }
}

fn named(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

impl Disk for RealDisk {
    fn create(&self, name: &str, size: u64) -> io::Result<Arc<dyn File>> {
        let file = self.open_with(name, true)?;
        if size > 0 {
            let reserved = match rustix::fs::fallocate(&file.file, rustix::fs::FallocateFlags::empty(), 0, size) {
                Err(rustix::io::Errno::OPNOTSUPP) => file.file.set_len(size),
                reserved => reserved.map_err(io::Error::from),
            };
            reserved.map_err(|error| named(&file.path, error))?;
        }
        Ok(Arc::new(file))
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(self.open_with(name, false)?))
    }

    #[cfg(target_os = "linux")]
    fn open_direct(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let file = self.open_with(name, false)?;
        // Some file systems refuse the flag, and some only the first transfer. Both work through the cache instead.
        let mut probe = [0; 2 * BLOCK];
        let skew = probe.as_ptr().addr().wrapping_neg() % BLOCK;
        let works = rustix::fs::fcntl_setfl(&file.file, rustix::fs::OFlags::DIRECT).is_ok()
            && file.read_at(&mut probe[skew..skew + BLOCK], 0).is_ok();
        if works { Ok(Arc::new(file)) } else { self.open(name) }
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(&self.0).map_err(|error| named(&self.0, error))?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to)).map_err(|error| named(&self.0.join(from), error))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name)).map_err(|error| named(&self.0.join(name), error))
    }

    fn sync(&self) -> io::Result<()> {
        fs::File::open(&self.0).and_then(|directory| directory.sync_all()).map_err(|error| named(&self.0, error))
    }

    fn describe(&self, name: &str) -> String {
        self.0.join(name).display().to_string()
    }
}

struct RealFile {
    file: fs::File,
    path: PathBuf,
}

impl File for RealFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset).map_err(|error| named(&self.path, error))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_all_at(bytes, offset).map_err(|error| named(&self.path, error))
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data().map_err(|error| named(&self.path, error))
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata().map_err(|error| named(&self.path, error))?.len())
    }
}

/// Writes a long file from its start. It flushes as it goes, because one large flush would hold up the log's.
pub(crate) struct Appender {
    file: Arc<dyn File>,
    buffer: Vec<u8>,
    written: u64,
    checksum: crc32fast::Hasher,
}

impl Appender {
    const STRIDE: usize = 2 << 20;

    pub fn new(file: Arc<dyn File>) -> Self {
        Self { file, buffer: Vec::new(), written: 0, checksum: crc32fast::Hasher::new() }
    }

    pub fn size(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    /// The checksum of all that has been added.
    pub fn checksum(&self) -> u32 {
        let mut checksum = self.checksum.clone();
        checksum.update(&self.buffer);
        checksum.finalize()
    }
}

impl Write for Appender {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= Self::STRIDE { self.flush() } else { Ok(()) }
    }

    /// Makes it all durable.
    fn flush(&mut self) -> io::Result<()> {
        self.file.write_at(&self.buffer, self.written)?;
        self.checksum.update(&self.buffer);
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        self.file.sync()
    }
}

/// Puts a small file in place whole or not at all.
pub(crate) fn replace(disk: &dyn Disk, name: &str, bytes: &[u8]) -> io::Result<()> {
    let draft = format!("{name}.new");
    let file = disk.create(&draft, 0)?;
    file.write_at(bytes, 0)?;
    file.sync()?;
    disk.rename(&draft, name)?;
    disk.sync()
}
