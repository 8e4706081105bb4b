//! `generate`.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use cachefit_studies::generate::Recipe;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::shown;
use crate::cli::Generate;

pub(super) fn run(flags: &Generate) -> Result<()> {
    let mut recipe = Recipe::new(flags.workload, flags.requests);
    (recipe.objects, recipe.object_bytes, recipe.part_bytes) =
        (flags.objects, flags.object_size, flags.part_size);
    (recipe.days, recipe.start_us, recipe.seed) = (flags.days, flags.start, flags.seed);
    (recipe.format, recipe.has_offsets, recipe.has_sizes) =
        (flags.format, !flags.no_offsets, !flags.no_sizes);
    // Before the file is replaced.
    recipe.check()?;
    match &flags.output {
        Some(path) => write_file(&recipe, path),
        None => Ok(recipe.write(io::stdout().lock())?),
    }
}

pub(super) fn write_file(recipe: &Recipe, path: &Path) -> Result<()> {
    let written = File::create(path).and_then(|file| {
        if path.extension().is_none_or(|extension| extension != "gz") {
            return recipe.write(file);
        }
        let mut encoder = GzEncoder::new(file, Compression::fast());
        recipe.write(&mut encoder).and_then(|()| encoder.try_finish())
    });
    written.with_context(|| format!("cannot write {}", shown(path)))
}
