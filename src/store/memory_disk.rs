//! A disk in memory that can lose power.

use std::{
    collections::BTreeMap,
    io,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::{Disk, File};

const SECTOR: usize = 512;

#[derive(Default)]
pub struct MemoryFile {
    pub current: Mutex<Vec<u8>>,
    flushed: Mutex<Vec<u8>>,
    pub fail_next_sync: AtomicBool,
}

type Names = BTreeMap<String, Arc<MemoryFile>>;

#[derive(Default)]
pub struct MemoryDisk {
    current: Mutex<Names>,
    flushed: Mutex<Names>,
}

impl MemoryDisk {
    pub fn file(&self, name: &str) -> Arc<MemoryFile> {
        self.current.lock().unwrap()[name].clone()
    }

    /// What is found after a power loss in which only the unflushed sectors that `survives` picks reach the disk.
    pub fn after_power_loss(&self, mut survives: impl FnMut() -> bool) -> Arc<Self> {
        let mut names = Names::new();
        for (name, file) in self.flushed.lock().unwrap().iter() {
            let mut bytes = file.flushed.lock().unwrap().clone();
            for (old, new) in bytes.chunks_mut(SECTOR).zip(file.current.lock().unwrap().chunks(SECTOR)) {
                if old != new && old.len() == new.len() && survives() {
                    old.copy_from_slice(new);
                }
            }
            let file = MemoryFile { current: bytes.clone().into(), flushed: bytes.into(), ..Default::default() };
            names.insert(name.clone(), file.into());
        }
        Arc::new(Self { current: names.clone().into(), flushed: names.into() })
    }
}

impl Disk for MemoryDisk {
    fn create(&self, name: &str, size: u64) -> io::Result<Arc<dyn File>> {
        let file = Arc::new(MemoryFile { current: vec![0; size as usize].into(), ..Default::default() });
        self.current.lock().unwrap().insert(name.into(), file.clone());
        Ok(file)
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(self.current.lock().unwrap().get(name).ok_or(io::ErrorKind::NotFound)?.clone())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.current.lock().unwrap().keys().cloned().collect())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut names = self.current.lock().unwrap();
        let file = names.remove(from).ok_or(io::ErrorKind::NotFound)?;
        names.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.current.lock().unwrap().remove(name).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync(&self) -> io::Result<()> {
        *self.flushed.lock().unwrap() = self.current.lock().unwrap().clone();
        Ok(())
    }

    fn describe(&self, name: &str) -> String {
        name.into()
    }
}

impl File for MemoryFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let bytes = self.current.lock().unwrap();
        buffer.copy_from_slice(
            bytes.get(offset as usize..offset as usize + buffer.len()).ok_or(io::ErrorKind::UnexpectedEof)?,
        );
        Ok(())
    }

    fn write_at(&self, new: &[u8], offset: u64) -> io::Result<()> {
        let (mut bytes, end) = (self.current.lock().unwrap(), offset as usize + new.len());
        let length = bytes.len().max(end);
        bytes.resize(length, 0);
        bytes[offset as usize..end].copy_from_slice(new);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        if self.fail_next_sync.swap(false, Ordering::Relaxed) {
            return Err(io::Error::other("the flush failed"));
        }
        let bytes = self.current.lock().unwrap().clone();
        *self.flushed.lock().unwrap() = bytes;
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.current.lock().unwrap().len() as u64)
    }
}
