package api

import (
	_ "embed" // For openapi.yaml.
	"io"
	"net/http"
)

// routeOpenAPI needs no token, since the file is the same on every device and holds no secret.
const routeOpenAPI = "GET /v1/openapi.yaml"

//go:embed openapi.yaml
var openAPI string

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/yaml") // RFC 9512
	_, _ = io.WriteString(w, openAPI)                  // A write fails only if the client has gone.
}
