//! Reads `template.yaml` as CloudFormation would, for the tests that deploy it on emulators.

use std::collections::BTreeMap;

use serde_json::Value as Json;
use serde_yaml_ng::Value as Yaml;

use crate::support::{root, succeeded, tool};

pub struct Template {
    yaml: Yaml,
    /// What `Ref` and `GetAtt` give.
    names: BTreeMap<String, String>,
}

fn text(yaml: &Yaml) -> String {
    yaml.as_str()
        .map_or_else(|| serde_yaml_ng::to_string(yaml).unwrap().trim().to_owned(), str::to_owned)
}

/// Whether `text` fits an IAM pattern, which may end in `*`.
fn fits(pattern: &str, text: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == text, |start| text.starts_with(start))
}

impl Template {
    /// With its defaults, but for `names`, which also say what the resources were given as ids.
    pub fn new(names: &[(&str, &str)]) -> Self {
        let yaml: Yaml = serde_yaml_ng::from_str(
            &std::fs::read_to_string(root().join("template.yaml")).unwrap(),
        )
        .unwrap();
        let defaults = yaml["Parameters"]
            .as_mapping()
            .unwrap()
            .iter()
            .filter_map(|(name, it)| Some((text(name), text(it.get("Default")?))));
        let fixed = [
            ("AWS::StackName", "stack"),
            ("AWS::Partition", "aws"),
            ("AWS::Region", "us-east-1"),
            ("AWS::AccountId", "123456789012"),
        ];
        let names = defaults
            .chain(
                fixed
                    .iter()
                    .chain(names)
                    .map(|(name, value)| (name.to_string(), value.to_string())),
            )
            .collect();
        Self { yaml, names }
    }

    fn name(&self, name: &str) -> String {
        let (resource, attribute) = name.split_once('.').unwrap_or((name, ""));
        match (self.names.get(name), self.yaml["Resources"][resource]["Type"].as_str(), attribute) {
            (Some(known), ..) => known.clone(),
            (_, Some("AWS::Serverless::Function"), "") => {
                self.property(resource, "FunctionName").as_str().unwrap().to_owned()
            }
            (_, Some("AWS::Serverless::Function"), "Arn") => function_arn(&self.name(resource)),
            (_, Some("AWS::S3::Bucket"), "Arn") => format!("arn:aws:s3:::{}", self.name(resource)),
            (_, Some(_), "Arn") => {
                format!("arn:{}", self.names.get(resource).map_or(resource, String::as_str))
            }
            _ => panic!("the template names {name}, which does not exist"),
        }
    }

    fn value(&self, yaml: &Yaml) -> Json {
        let tagged = match yaml {
            Yaml::Tagged(tagged) => tagged,
            Yaml::Sequence(items) => {
                return items
                    .iter()
                    .map(|item| self.value(item))
                    .filter(|item| !item.is_null())
                    .collect();
            }
            Yaml::Mapping(pairs) => {
                return pairs.iter().map(|(name, value)| (text(name), self.value(value))).collect();
            }
            Yaml::Null => return Json::Null,
            scalar => return text(scalar).into(),
        };
        let (argument, holds) =
            (&tagged.value, |name: &Yaml| self.value(&self.yaml["Conditions"][name]) == true);
        match tagged.tag.to_string().as_str() {
            "!Ref" if argument == "AWS::NoValue" => Json::Null,
            "!Ref" | "!GetAtt" => self.name(&text(argument)).into(),
            "!If" => self.value(&argument[if holds(&argument[0]) { 1 } else { 2 }]),
            "!Equals" => (self.value(&argument[0]) == self.value(&argument[1])).into(),
            "!Not" => (self.value(&argument[0]) == false).into(),
            "!Sub" => {
                let pattern = text(argument);
                let (start, rest) = pattern.split_once("${").unwrap();
                let filled = rest
                    .split("${")
                    .map(|part| part.split_once('}').unwrap())
                    .map(|(name, after)| self.name(name) + after);
                (start.to_owned() + &filled.collect::<String>()).into()
            }
            other => panic!("{other} is not understood here"),
        }
    }

    pub fn property(&self, resource: &str, name: &str) -> Json {
        self.value(&self.yaml["Resources"][resource]["Properties"][name])
    }

    /// The schedule's event for a run at `time`.
    pub fn event(&self, time: &str) -> String {
        let events = self.property("Coordinator", "Events");
        events["Schedule"]["Properties"]["Input"]
            .as_str()
            .unwrap()
            .replace("<aws.scheduler.scheduled-time>", time)
    }

    /// Whether the role of `function` allows the call. A condition that is not understood denies it.
    pub fn allows(&self, function: &str, action: &str, resource: &str, prefix: &str) -> bool {
        let role = self.property(function, "Role");
        let policies = self.property(role.as_str().unwrap().trim_start_matches("arn:"), "Policies");
        let any = |patterns: &Json, text| {
            patterns
                .as_array()
                .map_or(std::slice::from_ref(patterns), |it| &it[..])
                .iter()
                .any(|it| fits(it.as_str().unwrap(), text))
        };
        policies[0]["PolicyDocument"]["Statement"].as_array().unwrap().iter().any(|statement| {
            let condition = statement.get("Condition").is_none_or(|it| {
                it["StringLike"]["s3:prefix"].as_str().is_some_and(|it| fits(it, prefix))
            });
            statement["Effect"] == "Allow"
                && any(&statement["Action"], action)
                && any(&statement["Resource"], resource)
                && condition
        })
    }
}

pub fn function_arn(name: &str) -> String {
    format!("arn:aws:lambda:us-east-1:123456789012:function:{name}")
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn the_template_passes_sam_validate_with_lint() {
    assert!(
        succeeded(tool("sam").args(["validate", "--lint"]).output().unwrap())
            .contains("is a valid SAM Template")
    );
}

#[test]
fn no_function_may_do_more_than_its_job() {
    let template = Template::new(&[
        ("LogBucket", "logs"),
        ("LogPrefix", "access/"),
        ("WorkBucket", "work"),
        ("StateStore", "s3"),
    ]);
    for (function, action, resource, prefix) in [
        ("Coordinator", "s3:GetObject", "logs/other/x", ""),
        ("Coordinator", "s3:ListBucket", "logs", "other/"),
        ("Coordinator", "s3:DeleteObject", "logs/access/x", ""),
        ("Coordinator", "s3:DeleteObject", "work/manifests/x", ""),
        ("Minicache", "s3:GetObject", "logs/access/x", ""),
        ("Minicache", "s3:PutObject", "work/manifests/x", ""),
        ("Optimizer", "s3:GetObject", "work/latest.json", ""),
    ] {
        assert!(
            !template.allows(function, action, &format!("arn:aws:s3:::{resource}"), prefix),
            "{function} may {action} {resource}"
        );
    }
    assert!(template.allows("Coordinator", "s3:GetObject", "arn:aws:s3:::logs/access/x", ""));
}

#[test]
fn after_a_switch_to_s3_lambda_may_still_delete_its_network_interfaces_but_make_none() {
    let template = Template::new(&[("WorkBucket", "work"), ("StateStore", "s3")]);
    let may = |action| template.allows("Minicache", action, "*", "");
    assert!(may("ec2:DeleteNetworkInterface") && may("ec2:DescribeNetworkInterfaces"));
    assert!(!may("ec2:CreateNetworkInterface"));
}
