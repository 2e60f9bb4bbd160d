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

// MaxMessage is the limit on a SIP message, in bytes. sipgo's parser has the same limit.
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

// Header is a name and a value.
type Header = [2]string

// Headers holds a message's headers in order. One with an empty value is not sent.
type Headers []Header

// compactName returns the one-letter form of a header's name (RFC 3261 7.3.3), or "".
func compactName(name string) string {
	return map[string]string{
		"Via": "v", "From": "f", "To": "t", "Call-ID": "i", "Contact": "m", "Content-Type": "c", "Event": "o",
	}[name]
}

// All returns the values of a header, given by its long name.
func (hs Headers) All(name string) (values []string) {
	compact := compactName(name)
	for _, h := range hs {
		if strings.EqualFold(h[0], name) || strings.EqualFold(h[0], compact) {
			values = append(values, h[1])
		}
	}
	return values
}

// Get returns the first value of a header, or "".
func (hs Headers) Get(name string) string {
	if values := hs.All(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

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

// Request is a SIP request. In one that is to be sent, Headers leaves out Via, Max-Forwards,
// Content-Length and the headers that have a field here. In one that was received, it holds them all.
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

// serialise writes a message. It turns control characters into spaces, so that no value can start a header of its own.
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
		{"Via", via},
		{"Max-Forwards", "70"},
		{"From", r.From.String()},
		{"To", r.To.String()},
		{"Call-ID", r.CallID},
		{"CSeq", fmt.Sprint(r.CSeq, " ", r.Method)},
	}, r.Headers)
}

// serialise writes the response to a request, with the headers that RFC 3261 8.2.6.2 has it echo.
func (r *Response) serialise(to *Request) []byte {
	var echoed Headers
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range to.Headers.All(name) {
			if name == "To" && to.To.Tag == "" {
				value += ";tag=" + cmp.Or(r.ToTag, NewID())
			}
			echoed = append(echoed, Header{name, value})
		}
	}
	statusLine := fmt.Sprintf("SIP/2.0 %d %s", r.Status, cmp.Or(r.Reason, reasonPhrase(r.Status)))
	return serialise(statusLine, r.Body, echoed, r.Headers)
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

// errUnreadable stands in for the parser's own errors, which quote the message and any token in it.
var errUnreadable = errors.New("not a SIP message")

// parse returns a request or a response, and the branch of its top Via.
func parse(data []byte) (request *Request, response *Response, branch string, err error) {
	parsed, err := sip.ParseMessage(data)
	if err != nil || !hasMandatoryHeaders(parsed) {
		return nil, nil, "", errUnreadable
	}
	toTag := parsed.To().Params.GetOr("tag", "")
	switch m := parsed.(type) {
	case *sip.Response:
		response = &Response{
			Status:  m.StatusCode,
			Reason:  m.Reason,
			ToTag:   toTag,
			Headers: headersOf(m.Headers()),
			Body:    m.Body(),
		}
	case *sip.Request:
		request = &Request{
			Method:  Method(m.Method),
			URI:     m.Recipient.String(),
			From:    Party{m.From().Address.String(), m.From().Params.GetOr("tag", "")},
			To:      Party{m.To().Address.String(), toTag},
			CallID:  m.CallID().Value(),
			CSeq:    m.CSeq().SeqNo,
			Headers: headersOf(m.Headers()),
			Body:    m.Body(),
			Hop:     earlierHops(m),
		}
	}
	return request, response, parsed.Via().Params.GetOr("branch", ""), nil
}

// hasMandatoryHeaders reports whether a message has the headers that every transaction needs (RFC 3261 8.1.1).
func hasMandatoryHeaders(m sip.Message) bool {
	addressed := m.Via() != nil && m.From() != nil && m.To() != nil
	return addressed && m.CSeq() != nil && m.CallID() != nil
}

func headersOf(parsed []sip.Header) (headers Headers) {
	for _, h := range parsed {
		headers = append(headers, Header{h.Name(), h.Value()})
	}
	return headers
}

// earlierHops lists the transport and address of each Via but the top one.
func earlierHops(request *sip.Request) (hops string) {
	for _, h := range request.GetHeaders("Via")[1:] {
		if via, ok := h.(*sip.ViaHeader); ok {
			host := via.Params.GetOr("received", via.Host)
			port := via.Params.GetOr("rport", fmt.Sprint(via.Port))
			hops += fmt.Sprintf("%s/%s:%s ", via.Transport, host, port)
		}
	}
	return hops
}
