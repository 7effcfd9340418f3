//! Which files a program has written to and not yet closed. Only Linux tells.

#[cfg(target_os = "linux")]
pub(super) use linux::Writers;
#[cfg(not(target_os = "linux"))]
pub(super) use unknown::Writers;

#[cfg(target_os = "linux")]
mod linux {
    use std::collections::{HashMap, HashSet};
    use std::path::{Path, PathBuf};

    use inotify::{EventMask, Inotify, WatchDescriptor, WatchMask};

    pub(in crate::run) struct Writers {
        /// Made on first use, since a user may have few. Without one, no writer is ever seen.
        inotify: Option<Inotify>,
        watched: HashMap<WatchDescriptor, PathBuf>,
        /// These paths have no links in them.
        being_written: HashSet<PathBuf>,
    }

    impl Writers {
        pub(in crate::run) fn new() -> Writers {
            Writers {
                inotify: None,
                watched: HashMap::new(),
                being_written: HashSet::new(),
            }
        }

        /// Watches the file's folder, which shows a new file from its first write. Watches the file
        /// too, since the folder shows nothing of one that is mounted into a container.
        pub(in crate::run) fn follow(&mut self, file: &Path) {
            self.inotify = self.inotify.take().or_else(|| Inotify::init().ok());
            let (Some(inotify), Ok(file)) = (&self.inotify, file.canonicalize()) else {
                return;
            };
            let events =
                WatchMask::MODIFY | WatchMask::CLOSE_WRITE | WatchMask::MOVE | WatchMask::DELETE;
            for path in file.ancestors().take(2) {
                if let Ok(watch) = inotify.watches().add(path, events) {
                    self.watched.insert(watch, path.to_owned());
                }
            }
        }

        pub(in crate::run) fn read_events(&mut self) {
            let (Some(inotify), mut buffer) = (&mut self.inotify, [0; 4096]) else {
                return;
            };
            while let Ok(events) = inotify.read_events(&mut buffer) {
                for event in events {
                    if event.mask.contains(EventMask::Q_OVERFLOW) {
                        self.being_written.clear();
                    }
                    if event.mask.contains(EventMask::IGNORED) {
                        self.watched.remove(&event.wd);
                    }
                    let Some(watched) = self.watched.get(&event.wd) else {
                        continue;
                    };
                    let path = event
                        .name
                        .map_or_else(|| watched.clone(), |name| watched.join(name));
                    if event.mask.contains(EventMask::MODIFY) {
                        self.being_written.insert(path);
                    } else {
                        self.being_written.remove(&path);
                    }
                }
            }
        }

        pub(in crate::run) fn are_writing(&self, file: &Path) -> bool {
            file.canonicalize()
                .is_ok_and(|file| self.being_written.contains(&file))
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod unknown {
    use std::path::Path;

    pub(in crate::run) struct Writers;

    impl Writers {
        pub(in crate::run) fn new() -> Writers {
            Writers
        }

        pub(in crate::run) fn follow(&mut self, _: &Path) {}

        pub(in crate::run) fn read_events(&mut self) {}

        pub(in crate::run) fn are_writing(&self, _: &Path) -> bool {
            false
        }
    }
}
