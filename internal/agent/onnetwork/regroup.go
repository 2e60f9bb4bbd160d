package onnetwork

import (
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file holds the commands about regroups. Each needs a server to be configured.

// RegroupDone takes the server's outcome. The report is nil unless the server has accepted.
type RegroupDone func([]mcclient.Outcome, *api.RegroupReport)

// Regroups returns those that the device is in, or was in until lately.
func (s *Side) Regroups() []mcclient.Regroup {
	if s.client == nil {
		return nil
	}
	return s.client.Regroups()
}

// ForgetRegroups drops the regroups that have ended and are not needed, and reports whether there were any.
func (s *Side) ForgetRegroups(needed func(announce.GroupID) bool) bool {
	return s.client != nil && s.client.Forget(needed)
}

// Regroup asks the server for a regroup.
func (s *Side) Regroup(request api.RegroupRequest, done RegroupDone) error {
	r, err := s.regroupFrom(request)
	if err != nil {
		return err
	}
	s.requestRegroup(r, done)
	return nil
}

// CancelRegroup asks the server to end one. inEmergency is asked too, since the server may not know of a call off network.
func (s *Side) CancelRegroup(request api.RegroupCancelRequest, inEmergency func(announce.GroupID) bool, done RegroupDone) error {
	id := s.use.Settings.RegroupID(request.Regroup)
	if g, err := s.use.Settings.Device().Group(request.Regroup); err == nil {
		id = g.ID
	}
	switch {
	case !settings.IsURI(string(id)):
		return api.Refusalf(api.CodeInvalid, `name the regroup; "mcue regroup list" shows them`)
	case inEmergency(id):
		return api.Refusalf(api.CodeConflict, `the regroup is in emergency; end that first, with "mcue cancel --end-emergency"`)
	}
	s.requestRegroup(mcxml.Regroup{ID: id, Remove: true}, done)
	return nil
}

func (s *Side) requestRegroup(r mcxml.Regroup, done RegroupDone) {
	s.Client().RequestRegroup(s.use.Clock.Now(), r, func(outcome mcclient.Outcome, result *mcxml.RegroupResult) {
		var report *api.RegroupReport
		if outcome.Result == mcclient.Accepted {
			report = describeReport(announce.GroupID(outcome.Subject), result)
		}
		done([]mcclient.Outcome{outcome}, report)
	})
}

// ListRegroups gives the regroups that the server lets this user see or, if it does not answer, the device's own.
func (s *Side) ListRegroups(done func(*api.RegroupList)) {
	s.Client().ListRegroups(func(regroups []mcxml.Regroup, fromServer bool) {
		list := &api.RegroupList{FromServer: fromServer, Regroups: []api.Regroup{}}
		for _, r := range regroups {
			list.Regroups = append(list.Regroups, describeRegroup(r))
		}
		done(list)
	})
}

func (s *Side) regroupFrom(request api.RegroupRequest) (r mcxml.Regroup, err error) {
	r.Broadcast = request.Broadcast
	r.Template, err = s.use.Settings.FindTemplate(request.Preconfigured)
	if err != nil {
		return r, err
	}
	if len(request.Groups) > 0 {
		r.Groups, err = s.use.Settings.FindAnyGroups(request.Groups)
		if err != nil {
			return r, err
		}
	}
	r.Users, err = s.findUsers(request.Users)
	if err != nil {
		return r, err
	}
	r.Services, err = parseServices(request.Services)
	if err != nil {
		return r, err
	}
	r.ID, err = s.newRegroupID(request.ID)
	if err != nil {
		return r, err
	}

	trial := r
	if trial.ID == "" { // The client draws one later.
		trial.ID = r.Template
	}
	if err := trial.Validate(); err != nil {
		return r, api.Refusalf(api.CodeInvalid, "%v; name groups, or else users with --user", err)
	}
	return r, nil
}

// newRegroupID takes a configured group's name too, since a regroup may have the ID of its preconfigured group.
func (s *Side) newRegroupID(reference string) (announce.GroupID, error) {
	if reference == "" {
		return "", nil
	}
	id := s.use.Settings.RegroupID(reference)
	if g, err := s.use.Settings.Provisioned().Group(reference); err == nil {
		id = g.ID
	}
	breaksHeader := func(c rune) bool { return c <= ' ' || strings.ContainsRune(`<>"`, c) }
	if strings.ContainsFunc(string(id), breaksHeader) {
		return "", api.Refusalf(api.CodeInvalid, "%q will not do as an ID; leave out spaces, quotes and angle brackets", reference)
	}
	return id, nil
}

func (s *Side) findUsers(names []string) (users []announce.UserID, err error) {
	for _, name := range names {
		user := announce.UserID(s.use.Settings.WholeID(name))
		if !settings.IsURI(string(user)) {
			return nil, notAUser(user)
		}
		users = append(users, user)
	}
	return users, nil
}

func parseServices(names []string) (services []groupcfg.Service, err error) {
	for _, name := range names {
		service, known := groupcfg.ParseService(name)
		if !known {
			return nil, api.Refusalf(api.CodeInvalid, "%q is not a service; there are mcptt, mcvideo and mcdata", name)
		}
		services = append(services, service)
	}
	return services, nil
}
