//! The numbered files that hold bodies: log segments, and files of bodies that were copied out of the log.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU32, Ordering},
    },
};

use keelmq_model::ledger::Place;

use crate::{Disk, File, damaged, disk::Appender};

/// Dead log segments that are kept for reuse, since overwriting a file costs less than growing a new one.
const MAX_SPARES: usize = 6;
const SPARE: &str = "spare";
const BODIES_MAGIC: &[u8; 8] = b"KEELBOD\x01";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Log,
    Bodies,
}

impl Kind {
    fn extension(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Bodies => "bodies",
        }
    }

    pub fn file_name(self, number: u32) -> String {
        format!("{number:010}.{}", self.extension())
    }
}

/// Whoever holds one can read it: a segment is reused only when nobody does.
pub(crate) struct Segment {
    pub number: u32,
    pub kind: Kind,
    pub size: u64,
    pub file: Arc<dyn File>,
}

impl Segment {
    pub fn name(&self) -> String {
        self.kind.file_name(self.number)
    }
}

pub(crate) type SegmentMap = BTreeMap<u32, Arc<Segment>>;

pub struct Segments {
    pub(crate) disk: Arc<dyn Disk>,
    /// Of a log segment.
    pub(crate) size: u32,
    next: AtomicU32,
    live: Mutex<SegmentMap>,
    spares: Mutex<Vec<String>>,
}

/// The maps stay consistent whichever statement a panic cuts short.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Segments {
    pub(crate) fn open(disk: Arc<dyn Disk>, size: u32) -> io::Result<Arc<Self>> {
        let mut live = SegmentMap::new();
        for name in disk.list()? {
            let Some((stem, extension)) = name.split_once('.') else { continue };
            let kind = [Kind::Log, Kind::Bodies].into_iter().find(|kind| kind.extension() == extension);
            if let (Some(kind), Ok(number)) = (kind, stem.parse()) {
                let file = disk.open(&name)?;
                live.insert(number, Arc::new(Segment { number, kind, size: file.size()?, file }));
            } else if extension == SPARE || extension == "new" {
                disk.remove(&name)?;
            }
        }
        // A process that was killed may have renamed a file without flushing that.
        disk.sync()?;
        let next = live.keys().next_back().map_or(1, |last| last + 1).into();
        Ok(Arc::new(Self { disk, size, next, live: live.into(), spares: Mutex::default() }))
    }

    /// The size of a log segment.
    pub fn size(&self) -> u32 {
        self.size
    }

    /// The size of all but the spares.
    pub fn bytes(&self) -> u64 {
        lock(&self.live).values().map(|segment| segment.size).sum()
    }

    pub(crate) fn next_number(&self) -> u32 {
        self.next.fetch_add(1, Ordering::Relaxed)
    }

    pub(crate) fn all(&self) -> SegmentMap {
        lock(&self.live).clone()
    }

    pub(crate) fn get(&self, number: u32) -> io::Result<Arc<Segment>> {
        lock(&self.live).get(&number).cloned().ok_or_else(|| self.missing(number))
    }

    pub(crate) fn missing(&self, number: u32) -> io::Error {
        damaged(&*self.disk, &format!("{number:010}.*"), "the file is missing or cut short")
    }

    /// Makes a log segment. It gets its name only once its header is flushed, so no named segment lacks one.
    ///
    /// Returns it [opened for direct writes](Disk::open_direct), and whether it is a reused one.
    pub(crate) fn start_log(&self, number: u32, size: u64, header: &[u8]) -> io::Result<(Arc<dyn File>, bool)> {
        let spare = if size == u64::from(self.size) { lock(&self.spares).pop() } else { None };
        let draft = spare.clone().unwrap_or_else(|| format!("{number:010}.new"));
        let file = if spare.is_some() { self.disk.open(&draft)? } else { self.disk.create(&draft, size)? };
        file.write_at(header, 0)?;
        file.sync()?;
        let name = Kind::Log.file_name(number);
        self.disk.rename(&draft, &name)?;
        self.disk.sync()?;
        let segment = Arc::new(Segment { number, kind: Kind::Log, size, file: self.disk.open(&name)? });
        lock(&self.live).insert(number, segment);
        Ok((self.disk.open_direct(&name)?, spare.is_some()))
    }

    /// Takes the segments that are `dead` out of use.
    pub(crate) fn retire(self: &Arc<Self>, dead: BTreeSet<u32>) -> Option<Disposal> {
        let mut live = lock(&self.live);
        let retired: Vec<_> = dead.iter().filter_map(|number| live.remove(number)).collect();
        (!retired.is_empty()).then(|| Disposal { segments: self.clone(), retired })
    }

    fn dispose(&self, segment: Arc<Segment>) -> io::Result<()> {
        let fits = segment.kind == Kind::Log && segment.size == u64::from(self.size);
        if !fits || Arc::strong_count(&segment) > 1 || lock(&self.spares).len() >= MAX_SPARES {
            return self.disk.remove(&segment.name());
        }
        let spare = format!("{:010}.{SPARE}", segment.number);
        self.disk.rename(&segment.name(), &spare)?;
        // Its old name must be gone for good before its header changes.
        self.disk.sync()?;
        lock(&self.spares).push(spare);
        Ok(())
    }
}

/// The slow work of giving the space of retired segments back.
#[must_use]
pub struct Disposal {
    segments: Arc<Segments>,
    retired: Vec<Arc<Segment>>,
}

impl Disposal {
    pub fn run(self) -> io::Result<()> {
        self.retired.into_iter().try_for_each(|segment| self.segments.dispose(segment))
    }
}

/// Writes bodies into new files, which are removed again unless they are [kept](Self::keep).
pub(crate) struct BodyFiles {
    segments: Arc<Segments>,
    files: Vec<Segment>,
    open: Option<Appender>,
}

impl BodyFiles {
    pub fn new(segments: Arc<Segments>) -> Self {
        Self { segments, files: Vec::new(), open: None }
    }

    pub fn add(&mut self, stored: &[u8]) -> io::Result<Place> {
        if self.open.as_ref().is_none_or(|open| open.size() >= self.segments.size.into()) {
            self.open.take().map_or(Ok(()), |mut full| full.flush())?;
            let number = self.segments.next_number();
            let file = self.segments.disk.create(&Kind::Bodies.file_name(number), 0)?;
            self.files.push(Segment { number, kind: Kind::Bodies, size: 0, file: file.clone() });
            self.open.insert(Appender::new(file)).write_all(BODIES_MAGIC)?;
        }
        let (Some(open), Some(segment)) = (&mut self.open, self.files.last_mut()) else {
            unreachable!("a file has just been opened")
        };
        let place = Place { segment: segment.number, offset: open.size() as u32, length: stored.len() as u32 };
        open.write_all(stored)?;
        segment.size = open.size();
        Ok(place)
    }

    /// Flushes the files and puts them to use. Until a checkpoint that names them is current, none may be retired.
    pub fn keep(mut self) -> io::Result<()> {
        if let Some(open) = &mut self.open {
            open.flush()?;
            self.segments.disk.sync()?;
        }
        lock(&self.segments.live).extend(self.files.drain(..).map(|segment| (segment.number, Arc::new(segment))));
        Ok(())
    }
}

impl Drop for BodyFiles {
    fn drop(&mut self) {
        for segment in &self.files {
            // One that stays is retired after the next start.
            _ = self.segments.disk.remove(&segment.name());
        }
    }
}
