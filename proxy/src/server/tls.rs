//! The proxy's certificate.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

pub fn acceptor(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor> {
    let read = |file: &Path| std::fs::read(file).with_context(|| format!("cannot read {file:?}"));
    // The parser's own errors quote the file.
    let chain: Option<Vec<_>> =
        CertificateDer::pem_slice_iter(&read(chain_file)?).map(Result::ok).collect();
    let chain = chain.filter(|chain| !chain.is_empty());
    let chain = chain.with_context(|| format!("{chain_file:?} is not a PEM certificate chain"))?;
    let key = PrivateKeyDer::from_pem_slice(&read(key_file)?).ok();
    let key =
        key.with_context(|| format!("{key_file:?} is not a PEM private key without a password"))?;
    let mut config =
        ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .context("cannot use --tls-cert with --tls-key")?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
