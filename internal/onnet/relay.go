package onnet

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/mcxml"
)

// answerGap thins out the opening burst of an answer, which a connection does not need.
const answerGap = time.Second

// answerPace keeps a person's answers from crowding the server, or from going on to one that does not know our element for them.
type answerPace struct {
	last       map[announce.UserID]sentAnswer
	notFollows bool
}

type sentAnswer struct {
	at     time.Time
	serial uint32
}

// Pass sends a MESSAGE, and calls then with the verdict.
func (c *Client) Pass(body mcxml.Body, then func(mcxml.Verdict)) {
	body.Info.ClientID = c.id
	c.request(Message, body, then)
}

// PassWord sends a word that is repeated if it is lost.
func (c *Client) PassWord(group announce.GroupID, word mcxml.Relayed) {
	c.Pass(mcxml.Body{Info: &mcxml.Info{RequestURI: string(group), Extension: mcxml.Extension{Relayed: &word}}}, func(verdict mcxml.Verdict) {
		c.answers.notFollows = verdict.Status == 400 || (verdict.OK() && (verdict.Info == nil || !verdict.Info.RelayTaken))
	})
}

// PassAnswer sends this user's "I am coming" by the server too.
func (c *Client) PassAnswer(now time.Time, m announce.Message) {
	pace := &c.answers
	maps.DeleteFunc(pace.last, func(_ announce.UserID, sent sentAnswer) bool { return now.Sub(sent.at) >= answerGap })
	if sent, recent := pace.last[m.Originator]; !c.online || pace.notFollows || (recent && sent.serial == m.Serial) {
		return
	}
	pace.last[m.Originator] = sentAnswer{now, m.Serial}
	c.PassWord(m.Group, mcxml.Relayed{Type: announce.Answer, Originator: m.Originator, Senders: []announce.UserID{m.Sender}, Note: m.Note, Serial: m.Serial})
}

// DeputyOf returns the account in which a gateway speaks for another user. Its client ID is always the same for the two.
func DeputyOf(gateway Account, credential groupcfg.Credential) Account {
	sum := sha256.Sum256([]byte(string(gateway.Client) + " " + string(credential.User.Canonical())))
	sum[6], sum[8] = sum[6]&0x0f|0x80, sum[8]&0x3f|0x80 // RFC 9562 5.8
	deputy := Account{Server: gateway.Server, User: credential.User, Deputy: true}
	deputy.Client = mcxml.ClientID(fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
	deputy.Server.Token, deputy.Server.PublicID, deputy.Server.DigestUser, deputy.Server.DigestPassword = credential.Token, "", "", ""
	return deputy
}
