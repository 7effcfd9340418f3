//! The `inputs` of a `terragrunt.hcl` beside the root module. They count for less than a file of variables, and for
//! more than a variable's default.

use super::evaluator::{Context, Evaluator, Scope};
use super::failure::Result;
use super::module::Module;
use super::syntax::{Declaration, native};
use super::unknown::Unknown;
use super::value::Value;

impl Evaluator<'_> {
    pub(super) fn read_terragrunt(&self, warnings: &mut Vec<String>) {
        let path = self.root_folder.join("terragrunt.hcl");
        if path.is_file() {
            let inputs = self.reader.read(&path).map_err(Into::into);
            let inputs =
                inputs.and_then(|text| self.inputs(&path.display().to_string(), &text, warnings));
            self.terragrunt_inputs
                .get_or_init(|| inputs.unwrap_or_else(|failure| Unknown::fault(failure).into()));
        }
    }

    fn inputs(&self, file: &str, text: &str, warnings: &mut Vec<String>) -> Result<Value> {
        let mut body = native::body(file, text)?;
        let mut module = Module::empty(&self.root_folder);
        for block in std::mem::take(&mut body.blocks) {
            match block.kind.as_str() {
                "locals" => module.declare(Declaration::new("locals", Vec::new(), block.place, || Ok(block.body))),
                "include" => warnings.push(format!(
                    "{}: the included file is not read; if it has inputs that the rules need, give them with --parameter",
                    block.place
                )),
                _ => {}
            }
        }
        match body.argument("inputs") {
            Some(inputs) => self.expression(inputs, &Context::of(&Scope::root(module))),
            None => Ok(Value::object::<&str>([])),
        }
    }

    /// Terragrunt has functions and references of its own. An input that needs one is asked for as a parameter.
    pub(super) fn terragrunt_input(&self, name: &str) -> Option<Value> {
        let inputs = self.terragrunt_inputs.get()?;
        let input = match inputs.members() {
            Ok(members) => members.get(name).filter(|input| !input.is_null())?,
            Err(_) => inputs,
        };
        let Some(need) = Unknown::derived([input]).needs.pop() else {
            return Some(input.clone()).filter(|_| inputs.members().is_ok());
        };
        let description = format!("Terragrunt's inputs may set it, but {}", need.description);
        Some(Unknown::parameter(name, description).into())
    }
}
