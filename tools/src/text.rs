//! The one place that opens a user's text input.
//!
//! Compression and encoding are recognised by content, never by the file's name, so they work on
//! standard input too.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

/// The most text that [`read_to_string`] accepts, after decompression. Far above any profile or
/// saved result, and enough for millions of jobs, yet a wrong file cannot exhaust memory.
const MAX_DOCUMENT_BYTES: u64 = 256 << 20;

/// Large enough to make system calls rare, small enough to stay in the second-level cache.
const BUFFER_BYTES: usize = 64 << 10;

/// Enough for the longest signature that is looked for.
const SIGNATURE_BYTES: u64 = 6;

type Stream = Box<dyn Read>;

/// What messages call the input at `path`.
pub fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Opens `path`, or standard input for `-`, as a stream of ASCII-compatible text.
///
/// Gzip is unpacked, UTF-16 becomes UTF-8 and a byte-order mark is dropped. Other bytes pass
/// unchanged, so the stream need not be valid UTF-8. Damaged gzip data is an error of a later read.
pub fn open(path: &Path) -> Result<impl BufRead + use<>> {
    let context = || format!("cannot read {}", name(path));
    let raw: Stream = if is_stdin(path) {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).with_context(context)?)
    };
    let text = unpack(raw).and_then(decode).with_context(context)?;
    Ok(BufReader::with_capacity(BUFFER_BYTES, text))
}

/// Reads a whole document, such as TOML or JSON, through [`open`].
///
/// Bytes that are not UTF-8 are taken as Latin-1 (Windows-1252), so a comment saved in that code
/// page does no harm.
pub fn read_to_string(path: &Path) -> Result<String> {
    read_at_most(open(path)?, MAX_DOCUMENT_BYTES)
        .with_context(|| format!("cannot read {}", name(path)))
}

fn read_at_most(input: impl Read, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    input.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= limit,
        "it is longer than the limit of {limit} bytes ({} MiB); check that this is the right file, \
         or take a part of it",
        limit >> 20
    );
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error.into_bytes(),
    };
    let mut text = String::new();
    text.try_reserve(bytes.len())?;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    Ok(text)
}

/// A short text that changes with the `pieces` of an input.
pub fn checksum(pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut crc = flate2::Crc::new();
    pieces.into_iter().for_each(|piece| crc.update(piece.as_ref()));
    format!("{:08x}", crc.sum())
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Returns the first bytes of `stream`, and a stream that still begins with them.
fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    stream.by_ref().take(SIGNATURE_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

fn unpack(stream: Stream) -> io::Result<Stream> {
    let (start, stream) = peek(stream)?;
    let format = match start[..] {
        [0x1f, 0x8b, ..] => return Ok(Box::new(Gzip(MultiGzDecoder::new(stream)))),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => "bzip2",
        [0xfd, b'7', b'z', b'X', b'Z', 0] => "xz",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "zstd",
        [b'P', b'K', 3, 4, ..] => "zip",
        _ => return Ok(stream),
    };
    Err(io::Error::other(format!("it is {format} data; unpack it first, or use gzip")))
}

fn decode(stream: Stream) -> io::Result<Stream> {
    let (start, stream) = peek(stream)?;
    // Every format that we read begins with ASCII, so zero bytes give away unmarked UTF-16.
    let unmarked = match start[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(io::Error::other("it is UTF-32 text; save it as UTF-8"));
        }
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(unmarked).utf8_passthru(true).strip_bom(true);
    Ok(Box::new(decoder.build(stream)))
}

/// A gzip decoder whose errors say that the compressed data is at fault.
struct Gzip(MultiGzDecoder<Stream>);

impl Read for Gzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput => io::Error::other(
                format!("the gzip data is truncated or damaged ({error}); get a fresh copy"),
            ),
            _ => error,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};

    use super::*;

    const TEXT: &str = "# Zürich\nsockets = 2\n";

    fn read(bytes: &[u8]) -> Result<String> {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(bytes)?;
        read_to_string(file.path())
    }

    fn refusal(bytes: &[u8]) -> String {
        format!("{:#}", read(bytes).unwrap_err())
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn every_encoding_gives_the_same_text_packed_or_not() {
        let mut forms = vec![b"# Z\xfcrich\nsockets = 2\n".to_vec()];
        for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
            forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            forms.push(text.into_bytes());
        }
        for form in forms {
            assert_eq!(read(&form).unwrap(), TEXT, "{form:?}");
            assert_eq!(read(&gzip(&form)).unwrap(), TEXT, "packed {form:?}");
        }
    }

    #[test]
    fn input_shorter_than_a_signature_survives() {
        for text in ["", "1", "{}", "[1]"] {
            assert_eq!(read(text.as_bytes()).unwrap(), text);
        }
    }

    #[test]
    fn a_signature_may_arrive_in_pieces() {
        let mut first = gzip(TEXT.as_bytes());
        let rest = first.split_off(1);
        let pipe = Box::new(Cursor::new(first).chain(Cursor::new(rest)));
        assert_eq!(io::read_to_string(unpack(pipe).unwrap()).unwrap(), TEXT);
    }

    #[test]
    fn gzip_members_are_joined() {
        assert_eq!(read(&[gzip(b"one "), gzip(b"two")].concat()).unwrap(), "one two");
    }

    #[test]
    fn gzip_cut_anywhere_or_damaged_is_an_error() {
        let mut packed = gzip(TEXT.as_bytes());
        for length in 2..packed.len() {
            assert!(refusal(&packed[..length]).contains("truncated"), "cut at {length}");
        }
        let checksum = packed.len() - 8;
        packed[checksum] ^= 1;
        assert!(refusal(&packed).contains("damaged"));
    }

    #[test]
    fn unsupported_formats_are_named() {
        assert!(refusal(b"BZh91AY").contains("bzip2"));
        assert!(refusal(b"\xfd7zXZ\0\0").contains("xz"));
        assert!(refusal(b"\xff\xfe\0\0a\0\0\0").contains("UTF-32"));
    }

    #[test]
    fn the_limit_stops_endless_input() {
        assert_eq!(read_at_most(&b"1234"[..], 4).unwrap(), "1234");
        let error = read_at_most(io::repeat(b' '), 4).unwrap_err();
        assert!(error.to_string().contains("limit of 4 bytes"));
    }

    #[test]
    fn errors_name_the_path() {
        let folder = tempfile::tempdir().unwrap();
        for path in [folder.path(), &folder.path().join("absent.toml")] {
            let error = read_to_string(path).unwrap_err();
            assert_eq!(error.to_string(), format!("cannot read {}", path.display()));
        }
    }
}
