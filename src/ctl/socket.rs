//! Where the control socket is, and how it is created so that only its owner and group can ever connect.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::OFlags;
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::process::geteuid;

const DEFAULT_NAME: &str = "bluelight.sock";
const SYSTEM_DIRECTORY: &str = "/run/bluelight";
/// How many gateways can share a runtime directory without naming their sockets.
const MAX_DEFAULT_SOCKETS: u32 = 64;
const LISTEN_BACKLOG: i32 = 64;

/// Where a socket goes if the configuration names none.
struct RuntimeDirectory {
    path: PathBuf,
    /// Whether nothing else creates it, as systemd or a login does.
    needs_creating: bool,
}

impl RuntimeDirectory {
    fn find() -> Self {
        if let Some(path) = service_directory() {
            Self { path, needs_creating: false }
        } else if geteuid().is_root() {
            Self { path: SYSTEM_DIRECTORY.into(), needs_creating: true }
        } else if let Some(path) = path_in_variable("XDG_RUNTIME_DIR") {
            Self { path, needs_creating: false }
        } else {
            let name = format!("bluelight-{}", geteuid().as_raw());
            Self { path: std::env::temp_dir().join(name), needs_creating: true }
        }
    }

    fn create(&self) -> Result<()> {
        let created = fs::DirBuilder::new().recursive(true).mode(0o750).create(&self.path);
        created.with_context(|| format!("cannot make {}", self.path.display()))?;
        // Anyone may have taken that name in the temporary directory first.
        let found = fs::symlink_metadata(&self.path)?;
        let is_own = found.is_dir() && found.uid() == geteuid().as_raw();
        ensure!(is_own || geteuid().is_root(), "{} is not this user's own", self.path.display());
        Ok(())
    }
}

/// The directory that systemd made for this service.
fn service_directory() -> Option<PathBuf> {
    path_in_variable("RUNTIME_DIRECTORY")
}

/// The first path in an environment variable, if it is absolute.
fn path_in_variable(name: &str) -> Option<PathBuf> {
    let value = std::env::var_os(name)?;
    std::env::split_paths(&value).next().filter(|path| path.is_absolute())
}

/// The socket of this user's own gateway if there is one, and else that of the system's.
pub(super) fn find_default() -> PathBuf {
    let own = RuntimeDirectory::find().path.join(DEFAULT_NAME);
    if own.exists() || service_directory().is_some() { own } else { Path::new(SYSTEM_DIRECTORY).join(DEFAULT_NAME) }
}

/// A listening control socket. Dropping it removes its files.
pub(crate) struct Socket {
    pub(crate) listener: UnixListener,
    pub(crate) path: PathBuf,
    _lock: LockFile,
}

impl Socket {
    /// Listens at the configured path, or else in the runtime directory. Only a configured socket is worth failing for.
    pub(crate) fn open(configured: Option<&Path>) -> Result<Option<Self>> {
        if let Some(path) = configured {
            let socket = Self::bind(path).and_then(|socket| socket.context("another gateway is using it"));
            return socket.map(Some).with_context(|| format!("cannot open the control socket {}", path.display()));
        }
        match Self::bind_in_runtime_directory() {
            Ok(socket) => Ok(Some(socket)),
            Err(error) => {
                tracing::warn!("no control socket, so set ctl.socket: {error:#}");
                Ok(None)
            }
        }
    }

    /// Takes the default name, or the first numbered one that is free.
    fn bind_in_runtime_directory() -> Result<Self> {
        let directory = RuntimeDirectory::find();
        if directory.needs_creating {
            directory.create()?;
        }
        for number in 1..=MAX_DEFAULT_SOCKETS {
            let name = if number == 1 { DEFAULT_NAME.into() } else { format!("bluelight-{number}.sock") };
            let path = directory.path.join(name);
            let socket = Self::bind(&path).with_context(|| format!("cannot open {}", path.display()))?;
            let Some(socket) = socket else { continue };
            if number > 1 {
                tracing::warn!("another gateway has {DEFAULT_NAME}: reach this one with --socket {}", path.display());
            }
            return Ok(socket);
        }
        bail!("{MAX_DEFAULT_SOCKETS} gateways have theirs in {} already", directory.path.display())
    }

    /// `None` if another gateway has `path`.
    fn bind(path: &Path) -> Result<Option<Self>> {
        let address = SocketAddrUnix::new(path).ok().context("a socket's path may be at most 108 bytes long")?;
        let Some(lock) = LockFile::try_lock(path)? else { return Ok(None) };
        remove_stale_socket(path, &address)?;

        let socket = new_socket(SocketFlags::empty())?;
        net::bind(&socket, &address)?;
        // Nobody can connect before it listens, so the permissions are in time.
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        net::listen(&socket, LISTEN_BACKLOG)?;
        Ok(Some(Self { listener: socket.into(), path: path.into(), _lock: lock }))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // If this fails, the next gateway removes the stale socket.
        let _ = fs::remove_file(&self.path);
    }
}

fn new_socket(flags: SocketFlags) -> rustix::io::Result<OwnedFd> {
    net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC | flags, None)
}

/// Removes the socket that a crashed gateway has left at `path`. Anything else there is an error.
fn remove_stale_socket(path: &Path, address: &SocketAddrUnix) -> Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    ensure!(found.file_type().is_socket(), "something else has that name");
    let is_stale = net::connect(new_socket(SocketFlags::NONBLOCK)?, address) == Err(Errno::CONNREFUSED);
    ensure!(is_stale, "another program is using it");
    fs::remove_file(path).context("cannot remove the stale one")
}

/// Held by the one process that may replace the socket. The kernel releases it however the process ends.
struct LockFile {
    path: PathBuf,
    _file: File,
}

impl LockFile {
    /// `None` if another process holds the lock for `socket`.
    fn try_lock(socket: &Path) -> Result<Option<Self>> {
        let path = socket.with_added_extension("lock");
        let mut options = File::options();
        options.create(true).append(true).mode(0o600).custom_flags(OFlags::NOFOLLOW.bits() as i32);
        loop {
            let file = match options.open(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => bail!("its folder does not exist"),
                result => result?,
            };
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => return Ok(None),
                result => result?,
            }
            // The last holder may have removed the file between our opening it and locking it.
            if file.metadata()?.nlink() > 0 {
                return Ok(Some(Self { path, _file: file }));
            }
        }
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        // A lock file that stays behind is used again.
        let _ = fs::remove_file(&self.path);
    }
}
