// Package mcxml reads and writes the bodies of on-network MCPTT requests (TS 24.379 annex F).
// It writes the form that the schemas give, and reads every form that implementations are known to send.
package mcxml

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// The media types.
const (
	TypePresence = "application/pidf+xml"
	TypeDiff     = "application/xcap-diff+xml"

	typeInfo      = "application/vnd.3gpp.mcptt-info+xml"
	typeLocation  = "application/vnd.3gpp.mcptt-location-info+xml"
	typeCommand   = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	typeRegroup   = "application/vnd.3gpp.mcptt-regroup+xml"
	typeSettings  = "application/poc-settings+xml"
	typeResources = "application/resource-lists+xml"
)

// Body is the parts of a SIP message. Each is nil if absent.
type Body struct {
	Info     *Info
	Location *Location
	Presence *Presence
	Command  *Command
	// Regroups has at most one entry, except in the answer to [Extension.AsksRegroups].
	Regroups []Regroup
	// Decode leaves these three nil: their receiver needs to know only that the request has come.
	Settings  *Settings
	Resources *Resources
	Diff      *Diff
}

type part struct {
	mediaType string
	content   []byte
}

// Encode returns the body, as multipart/mixed if it has several parts.
func (b Body) Encode() (contentType string, data []byte) {
	var parts []part
	add := func(present bool, mediaType string, encode func() []byte) {
		if present {
			parts = append(parts, part{mediaType, encode()})
		}
	}
	add(b.Info != nil, typeInfo, b.Info.encode)
	add(b.Location != nil, typeLocation, b.Location.encode)
	add(b.Presence != nil, TypePresence, b.Presence.encode)
	add(b.Command != nil, typeCommand, b.Command.encode)
	for _, regroup := range b.Regroups {
		add(true, typeRegroup, regroup.encode)
	}
	add(b.Settings != nil, typeSettings, b.Settings.encode)
	add(b.Resources != nil, typeResources, b.Resources.encode)
	add(b.Diff != nil, TypeDiff, b.Diff.encode)
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return parts[0].mediaType, parts[0].content
	}

	// A part is one line that starts with "<", so no text in it can pass for a boundary.
	const boundary = "mcptt"
	var out bytes.Buffer
	writer := multipart.NewWriter(&out)
	_ = writer.SetBoundary(boundary) // Neither this nor writing to a buffer can fail.
	for _, p := range parts {
		w, _ := writer.CreatePart(textproto.MIMEHeader{"Content-Type": {p.mediaType}})
		_, _ = w.Write(p.content)
	}
	_ = writer.Close()
	return "multipart/mixed;boundary=" + boundary, out.Bytes()
}

// Decode reads a body, and skips the parts that it does not know. Once an mcptt-info part has been read,
// nothing that is wrong with another part is an error: a bad position must not cost an alert.
func Decode(contentType string, data []byte) (Body, error) {
	var b Body
	if len(data) == 0 {
		return b, nil
	}
	mediaType, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return b, fmt.Errorf("content type: %w", err)
	}
	if !strings.HasPrefix(mediaType, "multipart/") {
		err = b.decodePart(mediaType, data)
		return b, err
	}
	err = b.decodeParts(multipart.NewReader(bytes.NewReader(data), params["boundary"]))
	if b.Info != nil {
		return b, nil
	}
	return b, err
}

// decodeParts reads every part that it can, and returns the errors of the others.
func (b *Body) decodeParts(reader *multipart.Reader) error {
	var failures error
	for {
		p, err := reader.NextRawPart()
		if errors.Is(err, io.EOF) {
			return failures
		}
		if err != nil {
			return errors.Join(failures, err)
		}
		content, _ := io.ReadAll(p) // A part that is cut short fails as XML.
		partType, _, _ := mime.ParseMediaType(p.Header.Get("Content-Type"))
		failures = errors.Join(failures, b.decodePart(partType, content))
	}
}

func (b *Body) decodePart(mediaType string, content []byte) error {
	if !slices.Contains([]string{typeInfo, typeLocation, TypePresence, typeCommand, typeRegroup}, mediaType) {
		return nil
	}
	text, _ := textfile.Decode(mediaType, content, "", new(problem.List))
	root, err := xmltree.Parse(text)
	switch {
	case err != nil:
		return errors.New(mediaType + " is not valid XML") // The parser's error could quote a token.
	case root.Is(nsInfo, "mcpttinfo"):
		b.Info, err = decodeInfo(root)
	case root.Is(nsLocation, "location-info"):
		b.Location = decodeLocation(root)
	case root.Is(nsPIDF, "presence"):
		b.Presence = decodePresence(root)
	case root.Is(nsRegroup, "mcpttregroup"):
		regroup, err := decodeRegroup(root)
		if err != nil {
			return err
		}
		b.Regroups = append(b.Regroups, regroup)
	case root.Name == "command-list": // Any namespace will do, since ours is known from one implementation only.
		b.Command = decodeCommand(root)
	default:
		err = errors.New(mediaType + " has the wrong root element")
	}
	return err
}

func texts[T ~string](elements []*xmltree.Element) []T {
	var all []T
	for _, e := range elements {
		all = append(all, T(e.Text()))
	}
	return all
}

func textElements[T ~string](space xmltree.Space, name string, values []T) []*xmltree.Element {
	var all []*xmltree.Element
	for _, value := range values {
		all = append(all, space.Text(name, string(value)))
	}
	return all
}
