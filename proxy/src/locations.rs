//! From the flags that name a folder or a bucket to the cache's store, the access log and the advice.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::access::Place;
use crate::log;
use crate::options::Options;
use crate::osc::{Folder, Store};
use crate::remote::{Account, Bucket, Choice, Endpoint, Shelf};

const LATEST: &str = "latest.json";

enum Location {
    Path(PathBuf),
    Bucket(Place),
}

impl Location {
    fn parse(text: &str) -> Result<Self> {
        if text.starts_with("s3://") {
            return Place::parse(text).map(Self::Bucket).map_err(|expected| anyhow!(expected));
        }
        let is_path = !text.is_empty() && !text.starts_with('~') && !text.contains(":/");
        ensure!(is_path, "expected a folder, without a ~, or s3://bucket/prefix");
        Ok(Self::Path(text.into()))
    }
}

/// All buckets but the origin are reached in one way, since all are near the readers.
pub struct Locations<'a> {
    options: &'a Options,
    near: Account,
    /// What has been opened in buckets, which clients must not reach.
    pub places: Vec<Place>,
}

impl<'a> Locations<'a> {
    pub async fn new(options: &'a Options, origin: &Account) -> Result<Self> {
        let choice = Choice {
            endpoint: options.cache_endpoint.as_deref(),
            region: options.cache_region.as_deref(),
            profile: options.cache_profile.as_deref(),
        };
        let mut all =
            [&options.cache].into_iter().chain(&options.access_log).chain(&options.advice);
        ensure!(
            choice.endpoint.or(choice.region).or(choice.profile).is_none()
                || all.any(|text| text.starts_with("s3://")),
            "a folder has no endpoint, region or profile; a bucket starts with s3://"
        );
        Ok(Self { options, near: origin.beside(choice).await?, places: Vec::new() })
    }

    fn bucket(&self, place: Place) -> Result<Box<Bucket>> {
        let endpoint = Endpoint::new(self.near.clone(), self.options.idle_timeout / 3)?;
        Ok(Bucket::new(endpoint, place).into())
    }

    /// This proxy's share of the cache.
    pub fn cache(&mut self) -> Result<Store> {
        let own =
            self.options.share.map(|share| format!("share-{}", share.number)).unwrap_or_default();
        Ok(match Location::parse(&self.options.cache)? {
            Location::Path(folder) => Store::Folder(Folder::open(&folder.join(own))?),
            Location::Bucket(place) => {
                self.places.push(place.clone());
                let Place { bucket, prefix } = place.as_folder();
                Store::Bucket(self.bucket(Place { bucket, prefix: prefix + &own })?)
            }
        })
    }

    pub fn access_log(&mut self, text: &str) -> Result<Shelf> {
        Ok(match Location::parse(text).context("--access-log")? {
            Location::Path(folder) => {
                // It may come right later, and no read depends on it.
                if let Err(error) = std::fs::create_dir_all(&folder) {
                    log::warn(format_args!(
                        "cannot make the access log's folder {text:?}: {error}"
                    ));
                }
                Shelf::Folder(folder)
            }
            Location::Bucket(place) => {
                self.places.push(place.clone());
                Shelf::Bucket(self.bucket(place)?)
            }
        })
    }

    /// With the file's name. A folder, a bucket or a prefix stands for the `latest.json` in it.
    pub fn advice(&mut self, text: &str) -> Result<(Shelf, String)> {
        Ok(match Location::parse(text).context("--advice")? {
            Location::Path(path) => {
                let is_file = path.is_file() || (!path.is_dir() && text.ends_with(".json"));
                match path.file_name().filter(|_| is_file) {
                    Some(name) => {
                        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
                        (Shelf::Folder(folder), name.to_string_lossy().into())
                    }
                    None => (Shelf::Folder(path), LATEST.into()),
                }
            }
            Location::Bucket(mut place) => {
                if !place.prefix.ends_with(".json") {
                    place = place.as_folder();
                    place.prefix += LATEST;
                }
                self.places.push(place.clone());
                let name = place.prefix.split_off(place.prefix.rfind('/').map_or(0, |at| at + 1));
                (Shelf::Bucket(self.bucket(place)?), name)
            }
        })
    }
}
