// Package sipflow carries non-INVITE SIP transactions over one connection, or to one UDP peer.
//
// It parses with sipgo, but does not use its transport and transaction layers.
// Those start a goroutine for each message, so a cancel could overtake its alert;
// they keep a dead connection in use; and they do not tell a server which connection a request came by.
package sipflow

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// MaxMessage is the limit on a SIP message, in bytes. It is the parser's too.
const MaxMessage = 64<<10 - 1

// Method is a request's method.
type Method string

// The methods that are used.
const (
	Register  Method = "REGISTER"
	Publish   Method = "PUBLISH"
	Subscribe Method = "SUBSCRIBE"
	Notify    Method = "NOTIFY"
	Message   Method = "MESSAGE"
	Options   Method = "OPTIONS"
)

// Headers holds name and value. One with an empty value is not sent.
type Headers [][2]string

// All returns the values of a header, given by its long name.
func (hs Headers) All(name string) (values []string) {
	compact := map[string]string{"Via": "v", "From": "f", "To": "t", "Call-ID": "i", "Contact": "m", "Content-Type": "c", "Event": "o"}[name]
	for _, h := range hs {
		if strings.EqualFold(h[0], name) || strings.EqualFold(h[0], compact) {
			values = append(values, h[1])
		}
	}
	return values
}

// Get returns the first value of a header, or "".
func (hs Headers) Get(name string) string { return append(hs.All(name), "")[0] }

// Set changes the value of a header that is there.
func (hs Headers) Set(name, value string) {
	for i := range hs {
		if hs[i][0] == name {
			hs[i][1] = value
		}
	}
}

// Party is a From or a To.
type Party struct{ URI, Tag string }

func (p Party) String() string {
	if p.Tag == "" {
		return "<" + EscapeURI(p.URI) + ">"
	}
	return "<" + EscapeURI(p.URI) + ">;tag=" + EscapeURI(p.Tag)
}

// Request is a SIP request. In one that is sent, Headers holds all but the fields here, Via and the lengths.
type Request struct {
	Method   Method
	URI      string
	From, To Party
	CallID   string
	CSeq     uint32
	Headers  Headers
	Body     []byte

	// Hop, in a request that came through a proxy, is where the proxy says that it got it from.
	Hop string
}

// Response is a SIP response.
type Response struct {
	Status  int
	Reason  string
	ToTag   string
	Headers Headers
	Body    []byte
}

// NewID returns a random tag, branch or Call-ID.
func NewID() string { return rand.Text()[:16] }

// EscapeURI percent-encodes whatever could end a URI, or the line that it is on.
func EscapeURI(uri string) string {
	var out strings.Builder
	for _, c := range []byte(uri) {
		if c <= ' ' || c >= 0x7f || strings.IndexByte(`<>"\`, c) >= 0 {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}

// URIOf returns the URI in the value of a Contact or a Route.
func URIOf(value string) string {
	if _, rest, bracketed := strings.Cut(value, "<"); bracketed {
		uri, _, _ := strings.Cut(rest, ">")
		return uri
	}
	uri, _, _ := strings.Cut(value, ";")
	return strings.TrimSpace(uri)
}

func serialise(startLine string, body []byte, lists ...Headers) []byte {
	oneLine := func(r rune) rune { return max(r, ' ') }
	out := bytes.NewBuffer(make([]byte, 0, 768+len(body)))
	out.WriteString(strings.Map(oneLine, startLine))
	for _, headers := range lists {
		for _, h := range headers {
			if h[1] != "" {
				out.WriteString("\r\n" + h[0] + ": " + strings.Map(oneLine, h[1]))
			}
		}
	}
	fmt.Fprintf(out, "\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	return out.Bytes()
}

func (r *Request) serialise(via string) []byte {
	return serialise(fmt.Sprintf("%s %s SIP/2.0", r.Method, EscapeURI(r.URI)), r.Body, Headers{
		{"Via", via}, {"Max-Forwards", "70"}, {"From", r.From.String()}, {"To", r.To.String()},
		{"Call-ID", r.CallID}, {"CSeq", fmt.Sprint(r.CSeq, " ", r.Method)},
	}, r.Headers)
}

// serialise echoes what RFC 3261 8.2.6.2 asks.
func (r *Response) serialise(to *Request) []byte {
	var echoed Headers
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range to.Headers.All(name) {
			if name == "To" && to.To.Tag == "" {
				value += ";tag=" + cmp.Or(r.ToTag, NewID())
			}
			echoed = append(echoed, [2]string{name, value})
		}
	}
	return serialise(fmt.Sprintf("SIP/2.0 %d %s", r.Status, cmp.Or(r.Reason, reasonPhrase(r.Status))), r.Body, echoed, r.Headers)
}

func reasonPhrase(status int) string {
	switch status {
	case 423:
		return "Interval Too Brief"
	case 480:
		return "Temporarily Unavailable"
	case 481:
		return "Call/Transaction Does Not Exist"
	case 486:
		return "Busy Here"
	case 489:
		return "Bad Event"
	}
	return http.StatusText(status) // SIP took the rest from HTTP.
}

var errUnreadable = errors.New("not a SIP message") // The parser's own errors quote the message, tokens and all.

// parse returns a request or a response, and the branch of its top Via.
func parse(data []byte) (request *Request, response *Response, branch string, err error) {
	parsed, err := sip.ParseMessage(data)
	if err != nil || parsed.Via() == nil || parsed.From() == nil || parsed.To() == nil || parsed.CSeq() == nil || parsed.CallID() == nil {
		return nil, nil, "", errUnreadable
	}
	listed := func(all []sip.Header) (headers Headers) {
		for _, h := range all {
			headers = append(headers, [2]string{h.Name(), h.Value()})
		}
		return headers
	}
	branch, toTag := parsed.Via().Params.GetOr("branch", ""), parsed.To().Params.GetOr("tag", "")
	switch m := parsed.(type) {
	case *sip.Response:
		response = &Response{Status: m.StatusCode, Reason: m.Reason, ToTag: toTag, Headers: listed(m.Headers()), Body: m.Body()}
	case *sip.Request:
		request = &Request{
			Method: Method(m.Method), URI: m.Recipient.String(), CallID: m.CallID().Value(), CSeq: m.CSeq().SeqNo,
			From: Party{m.From().Address.String(), m.From().Params.GetOr("tag", "")}, To: Party{m.To().Address.String(), toTag},
			Headers: listed(m.Headers()), Body: m.Body(),
		}
		for _, h := range m.GetHeaders("Via")[1:] {
			if via, ok := h.(*sip.ViaHeader); ok {
				request.Hop += fmt.Sprintf("%s/%s:%s ", via.Transport, via.Params.GetOr("received", via.Host), via.Params.GetOr("rport", fmt.Sprint(via.Port)))
			}
		}
	}
	return request, response, branch, nil
}
