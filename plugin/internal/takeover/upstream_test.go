package takeover

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// upstreamList has a line for each function of CoreDNS and Caddy that we replace, imitate or depend on the order of.
const upstreamList = "testdata/upstream.txt"

// moduleDir returns where the source of one of CoreDNS's modules is, in the version that go.mod requires.
func moduleDir(t *testing.T, name string) string {
	result := testenv.Exec(t, ".", "", "go", "list", "-m", "-f", "{{.Dir}}", "github.com/coredns/"+name)
	if result.Status != 0 {
		t.Fatal(result)
	}
	return strings.TrimSpace(result.Stdout)
}

// checksumOf returns a checksum of the code of a function, which is NAME or TYPE.NAME, or "gone".
// Comments and layout do not count.
func checksumOf(t *testing.T, source []byte, function string) string {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "", source, parser.SkipObjectResolution)
	testenv.Must(t, err)
	textOf := func(node ast.Node) []byte {
		return source[files.Position(node.Pos()).Offset:files.Position(node.End()).Offset]
	}
	for _, declaration := range file.Decls {
		found, isFunction := declaration.(*ast.FuncDecl)
		if !isFunction {
			continue
		}
		name := found.Name.Name
		if found.Recv != nil {
			name = strings.TrimPrefix(string(textOf(found.Recv.List[0].Type)), "*") + "." + name
		}
		if name != function {
			continue
		}
		code, sum := textOf(found), sha256.New()
		var words scanner.Scanner
		words.Init(token.NewFileSet().AddFile("", -1, len(code)), code, nil, 0)
		for _, kind, text := words.Scan(); kind != token.EOF; _, kind, text = words.Scan() {
			if kind != token.SEMICOLON {
				fmt.Fprintln(sum, kind, text)
			}
		}
		return fmt.Sprintf("%.6x", sum.Sum(nil))
	}
	return "gone"
}

func TestAChecksumSeesCodeAndNotComments(t *testing.T) {
	sum := func(text string) string { return checksumOf(t, []byte("package p\nfunc F() {}\n"+text), "T.F") }
	original := sum("func (t *T) F() { g(1) }")
	if sum("// Why.\nfunc (t *T) F() {\n\tg(1) // Because.\n}") != original {
		t.Error("a comment changes the checksum")
	}
	if sum("func (t *T) F() { g(2) }") == original || sum("func (t *U) F() { g(1) }") != "gone" {
		t.Error("a change is missed")
	}
}

func TestUpstreamFunctionsAreAsWeLastReadThem(t *testing.T) {
	dirs := map[string]string{"coredns": moduleDir(t, "coredns"), "caddy": moduleDir(t, "caddy")}
	for line := range strings.Lines(testenv.Read(t, upstreamList)) {
		fields := strings.Fields(line)
		if len(fields) == 0 || fields[0] == "#" {
			continue
		}
		recorded, upstream, function, ours := fields[0], fields[1], fields[2], fields[3]
		if _, err := os.Stat(filepath.Join("..", ours)); err != nil {
			t.Errorf("%s: %v", upstreamList, err)
		}
		module, path, _ := strings.Cut(upstream, "/")
		source := testenv.Read(t, filepath.Join(dirs[module], path))
		if now := checksumOf(t, []byte(source), function); now != recorded {
			t.Errorf("%s in %s has changed; carry the change over to plugin/internal/%s, then write %s in %s",
				function, upstream, ours, now, upstreamList)
		}
	}
}

func TestEveryStockPluginThatFollowsAliasesIsKnown(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(moduleDir(t, "coredns"), "plugin", "*", "*.go"))
	testenv.Must(t, err)
	found := make(map[string]bool)
	for _, path := range paths {
		source, err := os.ReadFile(path)
		testenv.Must(t, err)
		if !strings.HasSuffix(path, "_test.go") && bytes.Contains(source, []byte(`/plugin/pkg/upstream"`)) {
			found[filepath.Base(filepath.Dir(path))] = true
		}
	}
	known := slices.Sorted(maps.Keys(aliasFollowers))
	if got := slices.Sorted(maps.Keys(found)); !slices.Equal(got, known) {
		t.Errorf("these plugins can ask the server: %v; aliasFollowers has %v", got, known)
	}
}

// To import a stock plugin registers its directive, and a fork that has its own of that name then panics.
func TestWhatOurPluginsImport(t *testing.T) {
	const forFronts = "auto file metadata metrics secondary transfer"
	const forAll = "acl auto dnssec file metadata metrics secondary transfer tsig"
	stockPlugin := regexp.MustCompile(`(?m)^github.com/coredns/coredns/plugin/(\w+)$`)
	for names, want := range map[string]string{"irislwz enumweb enumsip": forFronts, "enum clients": forAll} {
		args := []string{"list", "-deps"}
		for name := range strings.FieldsSeq(names) {
			args = append(args, "../../"+name)
		}
		imports := testenv.Exec(t, ".", "", "go", args...).Stdout
		var got []string
		for _, match := range stockPlugin.FindAllStringSubmatch(imports, -1) {
			got = append(got, match[1])
		}
		slices.Sort(got)
		if strings.Join(got, " ") != want {
			t.Errorf("%s import the stock plugins %v; docs/coredns.md promises only %s", names, got, want)
		}
		if takesOver := strings.Contains(imports, "plugin/internal/takeover"); takesOver != (want == forAll) {
			t.Errorf("%s import package takeover: %t", names, takesOver)
		}
	}
}
