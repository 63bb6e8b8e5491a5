//! TLS settings for the server and the client.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use shiftplane_text::{Error, read_text};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{
    ClientConfig, ConfigBuilder, ConfigSide, RootCertStore, ServerConfig, WantsVerifier,
    WantsVersions,
};

use crate::error::in_file;

const MAX_PEM_BYTES: u64 = 4 << 20;

/// From the certificate chain's file and the key's.
pub(super) fn server(files: &[PathBuf]) -> Result<ServerConfig, Error> {
    let (chain, key_file) = (certificates(&files[0])?, &files[1]);
    let key = PrivateKeyDer::from_pem_slice(read_text(key_file, MAX_PEM_BYTES)?.as_bytes());
    let key = key.map_err(|_| in_file(key_file, "holds no unencrypted PEM private key"))?;
    let config = settings(ServerConfig::builder_with_provider)
        .with_no_client_auth()
        .with_single_cert(chain, key);
    config.map_err(|error| {
        in_file(
            key_file,
            format!("does not go with the certificate: {error}"),
        )
    })
}

/// Trusts the authorities in `authorities`, or else the system's.
pub(super) fn client(authorities: Option<&Path>) -> Result<ClientConfig, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authorities {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    Ok(settings(ClientConfig::builder_with_provider)
        .with_root_certificates(roots)
        .with_no_client_auth())
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but needs only a C compiler"
)]
fn settings<Side: ConfigSide>(
    start: fn(Arc<CryptoProvider>) -> ConfigBuilder<Side, WantsVersions>,
) -> ConfigBuilder<Side, WantsVerifier> {
    let versions = start(ring::default_provider().into()).with_safe_default_protocol_versions();
    versions.expect("ring supports TLS 1.2 and 1.3")
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let text = read_text(path, MAX_PEM_BYTES)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => Err(in_file(path, "holds no PEM certificate")),
    }
}
