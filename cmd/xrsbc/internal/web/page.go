package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
)

//go:embed page
var page embed.FS

//go:embed openapi.yaml
var openAPI []byte

// contentTypes does not depend on the host's table, because a browser refuses a module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
	"":      plainText,
}

func servePage(w http.ResponseWriter, r *http.Request) error {
	name := path.Join("page", r.URL.Path)
	if r.URL.Path == "/" {
		name = "page/index.html"
	}
	content, err := fs.ReadFile(page, name)
	if err != nil {
		return failf(http.StatusNotFound, "there is no such route; /api/v1/openapi.yaml lists them")
	}
	write(w, http.StatusOK, contentTypes[path.Ext(name)], content)
	return nil
}

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	write(w, http.StatusOK, "application/yaml", openAPI)
	return nil
}
