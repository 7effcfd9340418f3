//! The calling convention: arguments in guest memory, results in memory that the guest allocates.

use wasmtime::{Caller, Linker, Module, Val};

use super::{HostCall, Options, Proxy, calls, shared::Shared, vm::State};
use crate::Headers;

#[derive(Clone, Copy, Debug)]
pub(super) enum Status {
    NotFound = 1,
    BadArgument = 2,
    Empty = 7,
    CasMismatch = 8,
    InternalFailure = 10,
    Unimplemented = 12,
}

pub(super) type Outcome = Result<(), Status>;
pub(super) type Function = fn(&mut Call) -> Outcome;

/// One host call. Its methods take the positions of arguments.
pub(super) struct Call<'a> {
    pub options: &'a Options,
    pub shared: &'a mut Shared,
    pub vm: &'a mut State,
    pub memory: &'a mut [u8],
    arguments: &'a [Val],
    returned: Option<(usize, Vec<u8>)>,
}

impl Call<'_> {
    pub(super) fn number(&self, position: usize) -> u32 {
        self.arguments[position].unwrap_i32() as u32
    }

    pub(super) fn wide_number(&self, position: usize) -> i64 {
        self.arguments[position].unwrap_i64()
    }

    /// The bytes given by a pointer at `position` and the length after it.
    pub(super) fn bytes(&self, position: usize) -> Vec<u8> {
        let start = self.number(position) as usize;
        self.memory[start..][..self.number(position + 1) as usize].to_vec()
    }

    pub(super) fn text(&self, position: usize) -> String {
        String::from_utf8_lossy(&self.bytes(position)).into_owned()
    }

    pub(super) fn headers(&self, position: usize) -> Headers {
        decode_pairs(&self.bytes(position))
    }

    /// Writes through the pointer at `position`.
    pub(super) fn write(&mut self, position: usize, bytes: &[u8]) -> Outcome {
        let start = self.number(position) as usize;
        self.memory[start..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    /// Returns bytes through the pointers at `position` and after it.
    pub(super) fn give(&mut self, position: usize, bytes: Vec<u8>) -> Outcome {
        self.returned = Some((position, bytes));
        Ok(())
    }
}

/// Links what the module imports. An import that is not modelled traps when it is called.
pub(super) fn linker(module: &Module) -> Linker<State> {
    let mut linker = Linker::new(module.engine());
    for import in module.imports() {
        let index = calls::ALL
            .iter()
            .position(|(name, _)| *name == import.name());
        let name = import.name().to_owned();
        let signature = import.ty().unwrap_func().clone();
        let function = move |caller: Caller<State>, arguments: &[Val], results: &mut [Val]| {
            let Some(index) = index else {
                wasmtime::bail!("the module called {name}, which the harness does not model");
            };
            results[0] = Val::I32(dispatch(caller, index, arguments)?);
            Ok(())
        };
        linker
            .func_new(import.module(), import.name(), signature, function)
            .unwrap();
    }
    linker
}

fn dispatch(mut caller: Caller<State>, index: usize, arguments: &[Val]) -> wasmtime::Result<i32> {
    let (name, function) = calls::ALL[index];
    let proxy = Proxy {
        process: caller.data().process.upgrade().unwrap(),
        plugin: 0,
    };
    proxy.shared().host_calls[index] += 1;
    if let Err(status) = proxy.interfere(HostCall {
        name,
        thread: caller.data().thread,
    }) {
        return Ok(status as i32);
    }

    let exported_memory = caller.data().memory.unwrap();
    let (memory, vm) = exported_memory.data_and_store_mut(&mut caller);
    let mut shared = proxy.shared();
    let options = &proxy.process.options;
    let mut call = Call {
        options,
        shared: &mut shared,
        vm,
        memory,
        arguments,
        returned: None,
    };
    let outcome = options.host.call(name, &mut call);
    if let Err(status) = outcome.unwrap_or_else(|| function(&mut call)) {
        return Ok(status as i32);
    }
    let Some((position, bytes)) = call.returned.take() else {
        return Ok(0);
    };
    drop(shared);

    // Envoy returns nothing as a null pointer, without allocating.
    let length = bytes.len() as u32;
    let mut pointer = 0;
    if length > 0 {
        let allocate = caller.data().allocate.clone().unwrap();
        pointer = allocate.call(&mut caller, length)?;
        exported_memory.write(&mut caller, pointer as usize, &bytes)?;
    }
    for (argument, value) in arguments[position..].iter().zip([pointer, length]) {
        let target = argument.unwrap_i32() as u32 as usize;
        exported_memory.write(&mut caller, target, &value.to_le_bytes())?;
    }
    Ok(0)
}

pub(super) fn encode_pairs(headers: &Headers) -> Vec<u8> {
    let mut bytes = (headers.0.len() as u32).to_le_bytes().to_vec();
    let texts = || {
        headers
            .0
            .iter()
            .flat_map(|(name, value)| [name.as_bytes(), value])
    };
    for text in texts() {
        bytes.extend((text.len() as u32).to_le_bytes());
    }
    for text in texts() {
        bytes.extend(text);
        bytes.push(0);
    }
    bytes
}

/// As in Envoy, a map past 1,024 pairs or 1 MiB silently becomes empty.
fn decode_pairs(bytes: &[u8]) -> Headers {
    let word = |index: usize| u32::from_le_bytes(bytes[index * 4..][..4].try_into().unwrap());
    let mut headers = Headers::default();
    if bytes.is_empty() || bytes.len() > 1 << 20 || word(0) > 1024 {
        return headers;
    }
    let count = word(0) as usize;
    let mut rest = &bytes[4 + count * 8..];
    for pair in 0..count {
        let [name, value] = [1, 2].map(|part| {
            let (text, after) = rest.split_at(word(pair * 2 + part) as usize);
            rest = &after[1..];
            text
        });
        headers.add(&String::from_utf8_lossy(name), value);
    }
    headers
}
