//! HTTP by hand, so that the server is not only tested against our own client.

use std::io::{self, Read, Write};

use serde_json::Value;

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// In lower case.
    pub headers: String,
    pub body: Value,
}

impl Answer {
    /// The status, and the refusal's code.
    pub fn refusal(&self) -> (u16, &str) {
        (
            self.status,
            self.body["error"]["code"].as_str().unwrap_or("none"),
        )
    }
}

pub fn request(
    mut stream: impl Read + Write,
    line: &str,
    headers: &[&str],
    body: &str,
) -> io::Result<Answer> {
    let headers = String::from_iter(headers.iter().map(|header| format!("{header}\r\n")));
    let length = body.len();
    let head = format!(
        "{line} HTTP/1.1\r\nHost: switch\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n"
    );
    stream.write_all((head + body).as_bytes())?;
    answer(stream)
}

pub fn answer(mut stream: impl Read) -> io::Result<Answer> {
    let mut text = String::new();
    // A server that closes with our bytes unread resets the connection, after its answer.
    let read = stream.read_to_string(&mut text);
    let Some((head, body)) = text.split_once("\r\n\r\n") else {
        return read.and(Err(io::ErrorKind::UnexpectedEof.into()));
    };
    Ok(Answer {
        status: head[9..12].parse().unwrap(),
        headers: head.to_lowercase(),
        body: serde_json::from_str(body).unwrap_or_default(),
    })
}
