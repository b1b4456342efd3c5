package enumweb

import (
	"bytes"
	"embed"
	"net/http"
	"strconv"
)

//go:embed page openapi.json
var embedded embed.FS

// contentSecurityPolicy lets the page load only its own files. With trusted types required and none
// allowed, the browser itself refuses to turn any string into markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// files are the embedded files by their paths in a URL.
var files = map[string]struct{ name, contentType string }{
	"/":             {"page/index.html", "text/html; charset=utf-8"},
	"/style.css":    {"page/style.css", "text/css; charset=utf-8"},
	"/icon.svg":     {"page/icon.svg", "image/svg+xml"},
	"/main.js":      {"page/main.js", javaScript},
	"/dom.js":       {"page/dom.js", javaScript},
	"/tree.js":      {"page/tree.js", javaScript},
	"/status.js":    {"page/status.js", javaScript},
	"/format.js":    {"page/format.js", javaScript},
	"/traffic.js":   {"page/traffic.js", javaScript},
	"/preview.js":   {"page/preview.js", javaScript},
	"/held.js":      {"page/held.js", javaScript},
	"/history.js":   {"page/history.js", javaScript},
	"/openapi.json": {"openapi.json", "application/json"},
}

const javaScript = "text/javascript; charset=utf-8"

func (s *site) serveFile(x exchange, path string) {
	if _, ok := s.enter(x, 0); !ok {
		return
	}
	file := files[path]
	content, err := embedded.ReadFile(file.name)
	if err != nil {
		x.fail(http.StatusNotFound, "there is no such path; /openapi.json lists them")
		return
	}
	if path == "/" && s.admin {
		content = bytes.Replace(content, []byte("<body>"), []byte("<body data-admin>"), 1)
	}
	x.Header().Set("Content-Security-Policy", contentSecurityPolicy)
	x.Header().Set("Referrer-Policy", "no-referrer")
	x.Header().Set("Content-Length", strconv.Itoa(len(content)))
	x.begin(http.StatusOK, []string{file.contentType})
	_, _ = x.Write(content) // It fails only if the client has gone.
}
