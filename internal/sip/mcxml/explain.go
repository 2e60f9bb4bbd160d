package mcxml

import (
	"cmp"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/uri"
)

// Matter is what a request was about, which a refusal does not repeat. Any field may be empty.
type Matter struct {
	// Act completes "you are not allowed to". It may hold {user} and {group}.
	Act string
	// User is the one whom the request is about.
	User  announce.UserID
	Group announce.GroupID
	// Relayed means that a gateway has asked for the user. The server then checks both, and does not say which it refuses.
	Relayed bool
}

// Explain says a refusal in a user's words, with the protocol's codes after it.
// What the server has added to the usual text is kept, and so is any text that is not known here.
func (v Verdict) Explain(matter Matter) string {
	if v.Status == 0 {
		return v.Text
	}
	text, partner, fromPartner := strings.Cut(v.Text, saysWho)
	words, details, rest := v.wordsFor(text)

	details = append(details, "", "")
	words = strings.ReplaceAll(words, "{act}", cmp.Or(matter.Act, "do that"))
	subject := "you are"
	if matter.Relayed {
		subject = "{user} or this gateway is"
	}
	words = strings.ReplaceAll(words, "{you are}", subject)
	// One pass fills all the rest, so that no text from the network is taken for a blank to fill.
	said := strings.NewReplacer(
		"{user}", cmp.Or(uri.UserPart(matter.User), "that user"),
		"{group}", cmp.Or(uri.UserPart(matter.Group), "the group"),
		"{1}", details[0],
		"{2}", details[1],
	).Replace(words) + rest
	if fromPartner {
		said += saysWho + partner
	}
	return v.withCodes(said)
}

// wordsFor returns the words with their blanks, the details for those, and the part of the server's text that must follow them.
func (v Verdict) wordsFor(text string) (words string, details []string, rest string) {
	if reason, ok := strings.CutPrefix(text, notAllowed); ok && v.Warning == WarnNotAllowed {
		if words, details, known := causeIn(reason); known {
			return words, details, ""
		}
		return "that is not allowed, due to ", nil, reason
	}
	usual := v.Warning.phrase()
	if usual.words == "" {
		usual = statusPhrase(v.Status)
	}
	if rest, ok := strings.CutPrefix(text, usual.wire); ok && usual.wire != "" {
		return usual.words, nil, rest
	}
	if text == "" {
		return usual.words, nil, ""
	}
	return usual.words, nil, "; it says: " + text
}

// statusPhrase is for a response without a known warning. Its wire text is the reason phrase of RFC 3261 21.
func statusPhrase(status int) phrase {
	usual, known := map[int]phrase{
		400: {"Bad Request", "the server could not read the request"},
		401: {"Unauthorized", "the server does not accept your password"},
		403: {"Forbidden", "you are not allowed to {act}"},
		404: {"Not Found", "the server does not know whom or what the request is for"},
		407: {"Proxy Authentication Required", "the proxy does not accept your password"},
		408: {"Request Timeout", "no answer came in time"},
		480: {"Temporarily Unavailable", "the server cannot reach whom the request is for"},
		500: {"Server Internal Error", "the server has a fault"},
		503: {"Service Unavailable", "the server is busy or out of service"},
		513: {"Message Too Large", "the request is too large"},
	}[status]
	if !known {
		return phrase{words: "the server did not take the request"}
	}
	return usual
}
