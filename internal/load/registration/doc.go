// Package registration reads registration data from YAML and JSON files.
//
// [Load] returns a registry.Data, and reports every fault to a load.Job. yaml.go and json.go both
// produce the YAML library's nodes, so entity.go reads one form, by the schema of package registry.
// JSON has a reader of its own because the YAML parser refuses some valid JSON.
package registration
