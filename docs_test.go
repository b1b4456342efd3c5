package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/testenv"
)

// pages returns the text of each Markdown file by its absolute path.
func pages(t *testing.T) map[string]string {
	all := make(map[string]string)
	testenv.Must(t, filepath.WalkDir(testenv.Repo(t), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			all[path] = testenv.Read(t, path)
		}
		return err
	}))
	return all
}

func TestEveryCorefileParses(t *testing.T) {
	testenv.Must(t, dnsserver.SetDirectives(directives()))
	corefiles := map[string]string{}
	for _, name := range []string{"corefile.example", "deploy/Corefile"} {
		corefiles[testenv.Read(t, name)] = name
	}
	for path, text := range pages(t) {
		for _, block := range regexp.MustCompile("(?s)```(\\w*)\n(.*?)```").FindAllStringSubmatch(text, -1) {
			if block[1] == "corefile" {
				corefiles[block[2]] = path
			} else if regexp.MustCompile(`(?m)^\S.* \{\n(.*\n)*\s+(enum|irislwz)\b`).MatchString(block[2]) {
				t.Errorf("%s has a Corefile in a block of another language:\n%s", path, block[2])
			}
		}
	}
	if len(corefiles) < 10 {
		t.Errorf("found only %d Corefiles", len(corefiles))
	}
	// The tsig plugin reads its keys while it parses, and so does import its file.
	t.Chdir(testenv.Dir(t, testenv.Files{
		"keys.conf":             "key \"carrier-a\" {\n\tsecret \"c2VjcmV0\";\n};\n",
		"gb-ofcom/numbers.conf": testenv.Read(t, "recipes/gb-ofcom/numbers.conf"),
	}))
	for corefile, source := range corefiles {
		if err := validate("Corefile", []byte(corefile)); err != nil {
			t.Errorf("%s: %v\n%s", source, err, corefile)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	all := pages(t)
	for path, text := range all {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(text, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", path, err)
			}
			heading := regexp.MustCompile(`(?mi)^#+ \W*` + strings.ReplaceAll(regexp.QuoteMeta(link[2]), "-", `\W+`) + `\W*$`)
			if link[2] != "" && !heading.MatchString(all[target]) {
				t.Errorf("%s: %s has no heading %q", path, link[1], link[2])
			}
		}
	}
}
