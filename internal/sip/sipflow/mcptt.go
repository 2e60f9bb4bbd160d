package sipflow

import "github.com/mcue/mcue/internal/sip/mcxml"

// Verdict reads what a response says to an MCPTT request.
func (r *Response) Verdict() mcxml.Verdict {
	const longestReason = 200
	verdict := mcxml.Verdict{Status: r.Status, Text: r.Reason[:min(len(r.Reason), longestReason)]}
	verdict.ReadWarning(r.Headers.Get("Warning"))
	verdict.Body, _ = mcxml.Decode(r.Headers.Get("Content-Type"), r.Body) // The status counts even if the body is unreadable.
	return verdict
}

// Saying returns the response with a verdict's status, warning and body. The warning names no host.
func (r Response) Saying(verdict mcxml.Verdict) Response {
	contentType, data := verdict.Encode()
	r.Status, r.Body = verdict.Status, data
	r.Headers = append(r.Headers, Header{"Warning", verdict.WarningHeader("mcue")}, Header{"Content-Type", contentType})
	return r
}
