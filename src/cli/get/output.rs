//! Where and how messages are written.

use std::{
    fs::{self, File},
    io::{self, BufWriter, ErrorKind, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use keelmq_client::Whole;

use crate::json::Line;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
#[group(skip)]
pub struct Arguments {
    /// Write each whole message as a line of JSON, which `put --json` reads
    #[arg(long)]
    json: bool,
    /// Write the bodies with nothing after them
    #[arg(long, conflicts_with = "json")]
    raw: bool,
    /// Add to this file, and flush it to disk
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write each message to a new, numbered file in this directory, and flush it to disk
    #[arg(long, value_name = "DIR", conflicts_with = "output")]
    directory: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy)]
enum Layout {
    Lines,
    Raw,
    Json,
}

#[derive(Debug)]
enum Sink {
    Stdout,
    /// A pipe, or anything else that cannot be flushed to disk.
    Device(File),
    File(File),
    /// With the last number that is taken.
    Directory(PathBuf, u64),
}

#[derive(Debug)]
pub struct Output {
    layout: Layout,
    sink: Sink,
}

impl Arguments {
    pub fn label(&self) -> String {
        let path = self.output.as_ref().or(self.directory.as_ref());
        path.map_or("standard output".into(), |path| path.display().to_string())
    }

    pub fn open(&self) -> io::Result<Output> {
        let sink = if let Some(path) = self.output.as_ref().filter(|path| *path != Path::new("-")) {
            if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
                Sink::Device(File::options().append(true).open(path)?)
            } else {
                let file = File::options().read(true).append(true).create(true).open(path)?;
                sync_parent(path)?;
                Sink::File(file)
            }
        } else if let Some(path) = &self.directory {
            fs::create_dir_all(path)?;
            sync_parent(path)?;
            let numbers = fs::read_dir(path)?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
            Sink::Directory(path.clone(), numbers.max().unwrap_or(0).into())
        } else {
            Sink::Stdout
        };
        let layout = match self {
            Self { json: true, .. } => Layout::Json,
            Self { raw: true, .. } | Self { directory: Some(_), .. } => Layout::Raw,
            _ => Layout::Lines,
        };
        Ok(Output { layout, sink })
    }
}

fn sync_parent(path: &Path) -> io::Result<()> {
    path.canonicalize()?.parent().map_or(Ok(()), |parent| File::open(parent)?.sync_all())
}

impl Layout {
    fn write(self, batch: &[Whole], to: impl Write) -> io::Result<()> {
        let mut output = BufWriter::with_capacity(64 << 10, to);
        for whole in batch {
            match self {
                Self::Json => serde_json::to_writer(&mut output, &Line::of(whole))?,
                Self::Lines | Self::Raw => output.write_all(&whole.message.body)?,
            }
            if !matches!(self, Self::Raw) {
                output.write_all(b"\n")?;
            }
        }
        output.flush()
    }

    fn append(self, batch: &[Whole], mut file: &File) -> io::Result<()> {
        let (length, mut last) = (file.metadata()?.len(), [b'\n']);
        if length > 0 && !matches!(self, Self::Raw) {
            file.read_exact_at(&mut last, length - 1)?;
        }
        // A command that was killed may have left half a line, which must not spoil the next.
        let begun = if last == [b'\n'] { Ok(()) } else { file.write_all(b"\n") };
        let written = begun.and_then(|()| self.write(batch, file)).and_then(|()| file.sync_data());
        written.inspect_err(|_| _ = file.set_len(length))
    }
}

impl Output {
    /// If this fails, a file or directory is left as it was, so that trying again neither repeats nor tears a message.
    pub fn write(&mut self, batch: &[Whole]) -> io::Result<()> {
        let layout = self.layout;
        match &mut self.sink {
            Sink::Stdout => layout.write(batch, io::stdout().lock()),
            Sink::Device(device) => layout.write(batch, device),
            Sink::File(file) => {
                // Undoing a write must not undo what another command has added since.
                file.lock()?;
                layout.append(batch, file).and(file.unlock())
            }
            Sink::Directory(directory, last) => {
                let mut made = Vec::new();
                let written = batch.chunks(1).try_for_each(|whole| {
                    let (path, file) = create_next(directory, last)?;
                    made.push(path);
                    layout.write(whole, &file).and_then(|()| file.sync_data())
                });
                let written = written.and_then(|()| File::open(&directory)?.sync_all());
                written.inspect_err(|_| made.iter().for_each(|path| _ = fs::remove_file(path)))
            }
        }
    }
}

fn create_next(directory: &Path, last: &mut u64) -> io::Result<(PathBuf, File)> {
    loop {
        *last += 1;
        let path = directory.join(format!("{last:09}"));
        match File::create_new(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            file => return Ok((path, file?)),
        }
    }
}
