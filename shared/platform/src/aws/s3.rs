//! A store in S3.

use std::io::{self, Read};
use std::sync::LazyLock;

use aws_sdk_s3::Client;
use aws_sdk_s3::error::ProvideErrorMetadata;
use aws_sdk_s3::operation::get_object::GetObjectOutput;
use aws_sdk_s3::operation::put_object::builders::PutObjectFluentBuilder;
use aws_sdk_s3::primitives::ByteStream;
use aws_sdk_s3::types::{Delete, ObjectIdentifier};
use bytes::Buf;

use super::{block_on, failure, status_of};
use crate::error::{ErrorKind, Result};
use crate::store::{Bytes, Entry, Page, Store};

/// The most keys in one `DeleteObjects`.
const DELETE_BATCH: usize = 1000;

static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    // An emulator or a compatible store has no host name for each bucket.
    let custom = ["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"]
        .iter()
        .any(|name| std::env::var_os(name).is_some());
    Client::from_conf(
        aws_sdk_s3::config::Builder::from(super::config()).force_path_style(custom).build(),
    )
});

/// The objects of one bucket that start with one prefix.
pub struct S3Store {
    bucket: String,
    prefix: String,
}

impl S3Store {
    /// Keys are appended to `prefix`.
    pub fn new(bucket: &str, prefix: &str) -> Self {
        Self { bucket: bucket.to_owned(), prefix: prefix.to_owned() }
    }

    fn full(&self, key: &str) -> String {
        format!("{}{key}", self.prefix)
    }

    fn object(&self, key: &str) -> Result<Option<GetObjectOutput>> {
        match block_on(CLIENT.get_object().bucket(&self.bucket).key(self.full(key)).send()) {
            Err(error) if error.code() == Some("NoSuchKey") => Ok(None),
            result => result.map(Some).map_err(|error| {
                failure(format!("read {}", self.place(key)), error, ErrorKind::StoreFailed)
            }),
        }
    }

    fn upload(&self, key: &str, bytes: Bytes) -> PutObjectFluentBuilder {
        let content_type = match key.rsplit_once('.') {
            Some((_, "json")) => "application/json",
            Some((_, "html")) => "text/html; charset=utf-8",
            _ => "application/octet-stream",
        };
        CLIENT
            .put_object()
            .bucket(&self.bucket)
            .key(self.full(key))
            .content_type(content_type)
            .body(bytes.into())
    }
}

struct Body {
    stream: ByteStream,
    piece: Bytes,
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.is_empty() {
            match block_on(self.stream.try_next())
                .map_err(|error| ErrorKind::Unavailable.because("the download broke off", error))?
            {
                Some(piece) => self.piece = piece,
                None => return Ok(0),
            }
        }
        (&mut self.piece).reader().read(buffer)
    }
}

impl Store for S3Store {
    fn place(&self, key: &str) -> String {
        cachefit_logs::printable(&format!("s3://{}/{}", self.bucket, self.full(key)))
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        Ok(self.get_versioned(key)?.map(|found| found.0))
    }

    fn get_versioned(&self, key: &str) -> Result<Option<(Bytes, String)>> {
        let Some(object) = self.object(key)? else { return Ok(None) };
        let broke_off = |error| {
            ErrorKind::Unavailable.because(format!("cannot read {}", self.place(key)), error)
        };
        Ok(Some((
            block_on(object.body.collect()).map_err(broke_off)?.into_bytes(),
            object.e_tag.unwrap_or_default(),
        )))
    }

    fn open(&self, key: &str) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(self
            .object(key)?
            .map(|object| Box::new(Body { stream: object.body, piece: Bytes::new() }) as _))
    }

    fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        let result = block_on(self.upload(key, bytes).send());
        result.map(drop).map_err(|error| {
            failure(format!("write {}", self.place(key)), error, ErrorKind::StoreFailed)
        })
    }

    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool> {
        let request = match version {
            Some(version) => self.upload(key, bytes).if_match(version),
            None => self.upload(key, bytes).if_none_match("*"),
        };
        match block_on(request.send()) {
            Ok(_) => Ok(true),
            Err(error) if status_of(&error) == Some(412) || error.code() == Some("NoSuchKey") => {
                Ok(false)
            }
            Err(error) => {
                Err(failure(format!("write {}", self.place(key)), error, ErrorKind::StoreFailed))
            }
        }
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        let request = CLIENT.list_objects_v2().bucket(&self.bucket).prefix(self.full(prefix));
        let request = request.set_start_after((!after.is_empty()).then(|| self.full(after)));
        let (mut page, mut token) = (Page::default(), None);
        // S3 may send an empty page that is not the last.
        while page.entries.is_empty() {
            let listed = block_on(request.clone().set_continuation_token(token).send()).map_err(
                |error| {
                    failure(format!("list {}", self.place(prefix)), error, ErrorKind::StoreFailed)
                },
            )?;
            page.entries.extend(listed.contents().iter().filter_map(|object| {
                Some(Entry {
                    key: object.key()?.strip_prefix(&self.prefix)?.to_owned(),
                    bytes: object.size().unwrap_or(0).unsigned_abs(),
                    modified: object.last_modified().map_or(0, |time| time.secs().unsigned_abs()),
                })
            }));
            (page.more, token) =
                (listed.is_truncated == Some(true), listed.next_continuation_token);
            if token.is_none() {
                break;
            }
        }
        Ok(page)
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        for batch in keys.chunks(DELETE_BATCH) {
            let doing = format!("remove {}", self.place(&batch[0]));
            let objects = batch
                .iter()
                .map(|key| ObjectIdentifier::builder().key(self.full(key)).build())
                .collect::<Result<_, _>>();
            let delete = objects.and_then(|objects| {
                Delete::builder().set_objects(Some(objects)).quiet(true).build()
            });
            let delete = delete.map_err(|error| {
                ErrorKind::StoreFailed.because(format!("cannot {doing}"), error)
            })?;
            let outcome =
                block_on(CLIENT.delete_objects().bucket(&self.bucket).delete(delete).send())
                    .map_err(|error| failure(doing.clone(), error, ErrorKind::StoreFailed))?;
            if let Some(refused) = outcome.errors().first() {
                return Err(ErrorKind::StoreFailed
                    .error(format!("cannot {doing}: {}", refused.code().unwrap_or("refused"))));
            }
        }
        Ok(())
    }
}
