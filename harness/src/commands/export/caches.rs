//! Each other cache's settings, and what it cannot express.

use cachefit_model::units::{DAY_SECONDS, MIB, bytes};

use crate::cli::OtherCache;

const KIB: u64 = 1024;
/// For a cache that would otherwise evict idle data within the hour.
const NEVER_SECONDS: u64 = 3650 * DAY_SECONDS;
/// nginx's manual gives about this many for each MB of its zone.
const NGINX_KEYS_PER_MIB: u64 = 8000;

/// The advice, as far as any of them can follow it.
pub(super) struct Wanted<'a> {
    pub folder: &'a str,
    pub size_bytes: u64,
    /// `None` for whole objects.
    pub block_bytes: Option<u64>,
    pub ttl_seconds: Option<u64>,
    /// About how many items the size holds.
    pub items: u64,
}

pub(super) struct Exported {
    /// Where the lines go.
    pub usage: &'static str,
    pub lines: Vec<String>,
    pub notes: Vec<String>,
}

impl Wanted<'_> {
    pub fn for_cache(&self, cache: OtherCache) -> Exported {
        match cache {
            OtherCache::Nginx => self.nginx(),
            OtherCache::Mountpoint => self.mountpoint(),
            OtherCache::Juicefs => self.juicefs(),
            OtherCache::Rclone => self.rclone(),
            OtherCache::Alluxio => self.alluxio(),
        }
    }

    /// At least a block.
    fn mib(&self) -> u64 {
        self.size_bytes.max(self.block_bytes.unwrap_or(0)).div_ceil(MIB)
    }

    /// A note if the cache's blocks cannot be the advice's.
    fn on_blocks(&self, block_bytes: u64) -> Option<String> {
        (self.block_bytes != Some(block_bytes)).then(|| {
            let size = bytes(block_bytes as f64);
            let flag = size.replace(' ', "");
            format!("It cannot use the advice's block size, and has blocks of {size}. Analyse with --block-size {flag} for figures that fit.")
        })
    }

    fn without_ttl(&self) -> Option<String> {
        self.ttl_seconds
            .map(|_| "It cannot evict by idle time as advised, so it fills up to the size.".into())
    }

    fn nginx(&self) -> Exported {
        let (folder, mib) = (self.folder, self.mib());
        let zone_mib = (2 * self.items).div_ceil(NGINX_KEYS_PER_MIB).max(10);
        let idle = self.ttl_seconds.unwrap_or(NEVER_SECONDS).min(NEVER_SECONDS);
        let mut lines = vec![
            format!(
                "proxy_cache_path {folder} levels=1:2 keys_zone=cachefit:{zone_mib}m max_size={mib}m inactive={idle}s use_temp_path=off;"
            ),
            String::new(),
            "# Put these only in the location that passes requests to the bucket.".into(),
            "proxy_cache cachefit;".into(),
            format!(
                "proxy_cache_key $proxy_host$http_host$uri{};",
                self.block_bytes.map_or("", |_| "$slice_range")
            ),
            "proxy_cache_bypass $is_args;".into(),
            "proxy_no_cache $is_args;".into(),
            "proxy_cache_lock on;".into(),
            "proxy_cache_valid 200 206 1h;".into(),
            "proxy_cache_revalidate on;".into(),
            "proxy_http_version 1.1;".into(),
        ];
        let mut notes = vec![
            "It is for unsigned reads of objects. Signed ones fail where it changes the method or the range, and anyone who reaches the location can read what is cached. A request with a query is not cached.".into(),
            "It serves a changed object's old bytes for up to the hour of proxy_cache_valid.".into(),
        ];
        if let Some(block_bytes) = self.block_bytes {
            let slice = match block_bytes {
                _ if block_bytes.is_multiple_of(MIB) => format!("{}m", block_bytes / MIB),
                _ if block_bytes.is_multiple_of(KIB) => format!("{}k", block_bytes / KIB),
                _ => block_bytes.to_string(),
            };
            lines
                .extend([format!("slice {slice};"), "proxy_set_header Range $slice_range;".into()]);
            notes.push("It fetches each slice with a request of its own, cannot finish a reply whose slices are of two versions, and may get an error for an empty object.".into());
        }
        Exported { usage: "This line goes in the http block.", lines, notes }
    }

    fn mountpoint(&self) -> Exported {
        let line = format!(
            "mount-s3 --cache {} --max-cache-size {} BUCKET MOUNTPOINT",
            self.folder,
            self.mib()
        );
        let own = "Each mount has a cache of its own, which starts empty. It shows others' writes after --metadata-ttl.";
        let notes = [self.on_blocks(MIB), self.without_ttl(), Some(own.into())];
        Exported {
            usage: "Add the flags to the mount.",
            lines: vec![line],
            notes: notes.into_iter().flatten().collect(),
        }
    }

    fn juicefs(&self) -> Exported {
        let block_bytes =
            1 << self.block_bytes.unwrap_or(u64::MAX).clamp(64 * KIB, 16 * MIB).ilog2();
        let expiry = self
            .ttl_seconds
            .map(|ttl| format!(" --cache-expire {}s", ttl.min(NEVER_SECONDS)))
            .unwrap_or_default();
        let lines = vec![
            format!("juicefs format --block-size {} META-URL NAME", block_bytes / KIB),
            format!(
                "juicefs mount --cache-dir {} --cache-size {}{expiry} META-URL MOUNTPOINT",
                self.folder,
                self.mib()
            ),
        ];
        let own = "Each client has a cache of its own. The block size, in KiB, is fixed when a volume is formatted, and a volume holds only what was written through JuiceFS.";
        let notes = self.on_blocks(block_bytes).into_iter().chain([own.into()]).collect();
        Exported { usage: "Add the flags to your commands.", lines, notes }
    }

    fn rclone(&self) -> Exported {
        let idle = self.ttl_seconds.unwrap_or(NEVER_SECONDS).min(NEVER_SECONDS);
        let line = format!(
            "rclone mount --cache-dir {} --vfs-cache-mode full --vfs-cache-max-size {}M --vfs-cache-max-age {idle}s REMOTE:BUCKET MOUNTPOINT",
            self.folder,
            self.mib()
        );
        let notes = vec![
            "It has no block size: it keeps the parts of a file that were read or read ahead, and evicts whole files.".into(),
            "Each mount has a cache of its own, and can exceed the size while files are open.".into(),
        ];
        Exported { usage: "Add the flags to the mount.", lines: vec![line], notes }
    }

    fn alluxio(&self) -> Exported {
        let page_kib = self.block_bytes.unwrap_or(MIB).div_ceil(KIB);
        let page = if page_kib.is_multiple_of(KIB) {
            format!("{}MB", page_kib / KIB)
        } else {
            format!("{page_kib}KB")
        };
        let lines = vec![
            format!("alluxio.worker.page.store.dirs={}", self.folder),
            format!("alluxio.worker.page.store.sizes={}MB", self.mib()),
            format!("alluxio.worker.page.store.page.size={page}"),
        ];
        let notes = [
            Some("The size is for all workers together; divide it by their number.".into()),
            self.on_blocks(page_kib * KIB),
            self.without_ttl(),
            Some(
                "Never set a TTL in Alluxio for this: by default it deletes from the origin."
                    .into(),
            ),
        ];
        Exported {
            usage: "These go in alluxio-site.properties.",
            lines,
            notes: notes.into_iter().flatten().collect(),
        }
    }
}
