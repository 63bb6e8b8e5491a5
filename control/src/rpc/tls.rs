//! TLS settings for the server and the client.

use std::path::{Path, PathBuf};

use shiftplane_text::{Error, read_text};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::error::in_file;

const MAX_PEM_BYTES: u64 = 4 << 20;

/// From the certificate chain's file and the key's.
pub(super) fn server(files: &[PathBuf]) -> Result<ServerConfig, Error> {
    let (chain, key_file) = (certificates(&files[0])?, &files[1]);
    let key = PrivateKeyDer::from_pem_slice(read_text(key_file, MAX_PEM_BYTES)?.as_bytes());
    let key = key.map_err(|_| in_file(key_file, "holds no unencrypted PEM private key"))?;
    let config = ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key);
    config.map_err(|error| in_file(key_file, format!("does not go with the certificate: {error}")))
}

/// Trusts the authorities in `authorities`, or else the system's.
pub(super) fn client(authorities: Option<&Path>) -> Result<ClientConfig, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authorities {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    Ok(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let text = read_text(path, MAX_PEM_BYTES)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => Err(in_file(path, "holds no PEM certificate")),
    }
}
