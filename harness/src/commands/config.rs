//! `config`: a settings file with every default, commented out.

use cachefit_platform::settings::{About, Arity, SETTINGS};

use crate::cli::describe;

pub(super) fn file() -> String {
    let mut file = "# Settings for `cachefit --config FILE`. Each is shown at its default; an empty one is unset.\n\
                    # Each is also a flag, with dashes for underscores, and flags override the file.\n"
        .to_owned();
    for section in SETTINGS.chunk_by(|a, b| a.section == b.section) {
        file += &format!("\n### {:?}\n", section[0].section);
        file.extend(section.iter().map(|about| {
            format!("\n## {}\n# {} = {}\n", describe(about), about.name, default_value(about))
        }));
    }
    file
}

fn default_value(about: &About) -> String {
    match about.arity {
        Arity::Many => format!(
            "{:?}",
            about.default.split(',').filter(|value| !value.is_empty()).collect::<Vec<_>>()
        ),
        _ if about.arity == Arity::Switch || about.default.parse::<f64>().is_ok() => {
            about.default.to_owned()
        }
        _ => format!("{:?}", about.default),
    }
}
