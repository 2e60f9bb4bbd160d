package server

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
)

// renderer writes a document as XML. It may be called off the loop.
type renderer func() ([]byte, error)

// finder runs on the loop. It returns nil if the document that is asked for does not exist, or is not for the user.
type finder func(r *http.Request, user announce.UserID) renderer

// xcapHandler serves each user their profile, and the group documents that they may retrieve. It is read-only.
func (s *server) xcapHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /org.3gpp.mcptt.user-profile/users/{user}/{file}",
		s.documentHandler("application/vnd.3gpp.mcptt-user-profile+xml", s.findProfile))
	mux.HandleFunc("GET /org.openmobilealliance.groups/global/byGroupID/{group}",
		s.documentHandler("application/vnd.oma.poc.groups+xml", s.findGroup))
	root, _ := url.Parse(s.config.Load().fleet.System.XCAPRoot) // The URL was checked with the fleet file.
	return http.StripPrefix(root.Path, mux)
}

func (s *server) findProfile(r *http.Request, user announce.UserID) renderer {
	profile := s.system.Profile(user)
	if profile == nil || announce.UserID(r.PathValue("user")).Canonical() != user {
		return nil
	}
	return func() ([]byte, error) { return profile.Document(), nil }
}

func (s *server) findGroup(r *http.Request, user announce.UserID) renderer {
	group := s.system.GroupFor(user, announce.GroupID(r.PathValue("group")))
	if group == nil {
		return nil
	}
	return group.Document
}

// documentHandler serves one kind of document to the user of a bearer token.
func (s *server) documentHandler(contentType string, find finder) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		token := groupcfg.Secret(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
		user := s.config.Load().userOf(token)
		if user == "" {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "a user's access token is needed", http.StatusUnauthorized)
			return
		}
		var render renderer
		answered := s.ask(func() { render = find(r, user) })
		if !answered {
			http.Error(w, "the server is stopping", http.StatusServiceUnavailable)
			return
		}
		if render == nil {
			http.Error(w, "there is no such document, or it is not for this user", http.StatusNotFound)
			return
		}
		document, err := render()
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("ETag", fmt.Sprintf(`"%.16x"`, sha256.Sum256(document)))
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(document))
	}
}
